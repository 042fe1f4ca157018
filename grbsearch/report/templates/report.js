"use strict";
// Only one page of rows is in the document, so a long table costs no more than a short one.
// Values go in as text, never as markup.
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("table").textContent);
  const columns = data.columns;
  const linked = new Set(data.linked);
  const unreliable = new Set(data.unreliable);
  const headings = [...document.querySelectorAll("#bursts th")];
  const ranked = columns.trigger.map((_, row) => row);
  const squeeze = (text) => text.toLowerCase().replace(/\s+/g, "");
  const haystacks = ranked.map((row) =>
    squeeze(["trigger", "name", "verdict", "reason"].map((name) => columns[name][row]).join("|")));
  const verdicts = ["candidate", "inconclusive", "rejected", "no_echo", "failed", "no_data"];
  let sorted = ranked, matching = ranked, first = 0;

  const figures = (digits) => (x) =>
    x !== 0 && (Math.abs(x) < 1e-3 || Math.abs(x) >= 10 ** digits)
      ? x.toExponential(digits - 1).replace("e+", "e") : x.toPrecision(digits);
  const formats = {
    ln_bf: (x) => x.toFixed(1),
    statistic: (x) => x.toFixed(1),
    p_value: figures(2),
    fap_measured: figures(2),
    delay: figures(4),
    flux_ratio: figures(3),
    mass: (x) => x.toExponential(1).replace("e+", "e"),
  };

  function element(tag, text, properties) {
    return Object.assign(document.createElement(tag), { textContent: text }, properties);
  }

  function cell(heading, row) {
    const name = heading.dataset.column, value = columns[name][row];
    const trigger = columns.trigger[row];
    const text = value === null ? "" : (formats[name] || String)(value);
    const wraps = name === "reason" || text.length > 24;
    const td = element("td", "", { className: wraps ? "long" : heading.className });
    if (name === "trigger" && linked.has(trigger)) {
      td.append(element("a", text, { href: `#burst-${trigger}` }));
    } else if (name === "verdict") {
      td.append(element("span", text, { className: `verdict ${text}` }));
      if (unreliable.has(trigger)) td.append(element("span", " ⚠", { title: "has an unreliable fit" }));
    } else {
      td.textContent = text;
    }
    return td;
  }

  function show(from) {
    first = Math.max(0, from);
    const rows = matching.slice(first, first + Number(byId("size").value));
    document.querySelector("#bursts tbody").replaceChildren(...rows.map((row) => {
      const tr = document.createElement("tr");
      tr.append(...headings.map((heading) => cell(heading, row)));
      return tr;
    }));
    const [low, high, all] = [first + 1, first + rows.length, matching.length]
      .map((n) => n.toLocaleString("en"));
    byId("shown").textContent = rows.length ? `${low}–${high} of ${all}` : "no burst matches";
    byId("previous").disabled = first === 0;
    byId("next").disabled = first + rows.length >= matching.length;
  }

  function filter() {
    // Triggers are often written with leading zeros.
    const wanted = squeeze(byId("search").value).replace(/^0+(?=\d+$)/, "");
    const verdict = byId("verdict").value;
    matching = sorted.filter((row) =>
      haystacks[row].includes(wanted) && (!verdict || columns.verdict[row] === verdict));
    show(0);
  }

  function sort(heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const name = heading.dataset.column;
    const values = name === "verdict" ? columns[name].map((v) => verdicts.indexOf(v)) : columns[name];
    const blank = (row) => values[row] === null || values[row] === "";
    sorted = ranked.filter((row) => !blank(row))
      .sort((a, b) => (values[a] < values[b] ? -sign : values[a] > values[b] ? sign : 0))
      .concat(ranked.filter(blank));
    filter();
  }

  function unfold(hash) {
    const target = byId(hash.slice(1));
    if (target instanceof HTMLDetailsElement) target.open = true;
  }

  for (const heading of headings) heading.addEventListener("click", () => sort(heading));
  byId("search").addEventListener("input", filter);
  for (const id of ["verdict", "size"]) byId(id).addEventListener("change", filter);
  byId("previous").addEventListener("click", () => show(first - Number(byId("size").value)));
  byId("next").addEventListener("click", () => show(first + Number(byId("size").value)));
  document.addEventListener("click", (event) => unfold(event.target.closest("a")?.hash || "#top"));
  if (location.hash) unfold(location.hash);
  filter();
})();
