#!/usr/bin/env bash
# Run one campaign on a Ray cluster that lives as long as the Slurm job.
#
#     deploy/setup_node.sh                  # once, into a home folder that the nodes share
#     sbatch --nodes=4 deploy/slurm.sh batse --out /scratch/me/batse
#
# The arguments are those of `grbsearch run`. If the job ends early, submit it again.
#SBATCH --job-name=grbsearch
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -euo pipefail

export PATH=${GRBSEARCH_ENV:-$HOME/grbsearch-env}/bin:$PATH
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head_ip=$(getent ahostsv4 "${nodes[0]}" | awk 'NR == 1 { print $1 }')
export RAY_ADDRESS=$head_ip:$((7000 + SLURM_JOB_ID % 1000))

# Ray's own home, which only you can read. The token keeps other users off the cluster,
# and the bootstrap file keeps Ray from querying the cloud providers' metadata addresses.
ray_home=$(mktemp -d "$HOME/.grbsearch-job-XXXXXX")
steps=()
trap 'kill "${steps[@]}" 2> /dev/null || true; wait; rm -rf "$ray_home"' EXIT
echo '{}' > "$ray_home/ray_bootstrap_config.yaml"
(umask 077 && python -c 'import secrets; print(secrets.token_hex(32))' > "$ray_home/token")
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH=$ray_home/token RAY_USAGE_STATS_ENABLED=0
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The ranks of a fit stay on their node. MPICH would spread them over the job through srun.
export HYDRA_LAUNCHER=fork HYDRA_RMK=user

start_ray() {
    local node=$1 ip
    shift
    ip=$(getent ahostsv4 "$node" | awk 'NR == 1 { print $1 }')
    # shellcheck disable=SC2016  # Each node counts its own CPUs.
    srun --nodes=1 --ntasks=1 --nodelist="$node" --overlap --whole --cpu-bind=none --mpi=none \
        env GRBSEARCH_REAL_HOME="$HOME" HOME="$ray_home" \
        bash -c 'exec ray start --num-cpus="$SLURM_CPUS_ON_NODE" "$@"' ray \
        --block --node-ip-address="$ip" --num-gpus=0 --disable-usage-stats \
        --object-store-memory="${GRBSEARCH_OBJECT_STORE_BYTES:-2000000000}" "$@" &
    steps+=($!)
}

wait_for_nodes() {
    timeout 600 python - "$1" << 'PYTHON' || { echo "Ray's nodes did not start" >&2; exit 2; }
import os, socket, sys, time
host, port = os.environ["RAY_ADDRESS"].split(":")
while socket.socket().connect_ex((host, int(port))):
    time.sleep(1)
import ray
ray.init(logging_level="ERROR")
while sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[1]):
    time.sleep(1)
PYTHON
}

start_ray "${nodes[0]}" --head --port="${RAY_ADDRESS#*:}" --include-dashboard=false
wait_for_nodes 1
for node in "${nodes[@]:1}"; do
    start_ray "$node" --address="$RAY_ADDRESS"
done
wait_for_nodes "${#nodes[@]}"

grbsearch run "$@"
