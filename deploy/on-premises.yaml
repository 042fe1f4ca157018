# Machines of your own, reached by SSH. Fill in the addresses and the user: see docs/cluster.md.
# Use addresses on a private network: Ray checks the token, but does not encrypt its traffic.
cluster_name: grbsearch

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [FIRST_WORKER_ADDRESS, SECOND_WORKER_ADDRESS]
auth:
  ssh_user: YOUR_USER
  # The head gets a copy, to reach the workers, so use a key made for this cluster.
  ssh_private_key: ~/.ssh/grbsearch

# `ray up` makes a token in ~/.ray/auth_token if you have none, and copies it to every node.
auth_mode: token

# Only these parts of the checkout leave your machine. Run `ray up` from its top folder.
file_mounts:
  ~/grbsearch-source/grbsearch: grbsearch
  ~/grbsearch-source/configs: configs
  ~/grbsearch-source/deploy: deploy
  ~/grbsearch-source/pyproject.toml: pyproject.toml
  ~/grbsearch-source/README.md: README.md
  ~/grbsearch-source/LICENSE: LICENSE
rsync_exclude: [__pycache__]

setup_commands:
  - bash ~/grbsearch-source/deploy/setup_node.sh
  - grep -q grbsearch-env ~/.bashrc || echo 'export PATH=~/grbsearch-env/bin:$PATH' >> ~/.bashrc
# Left out, these would be Ray's defaults, which install packages that are not pinned.
head_setup_commands: []
worker_setup_commands: []

# Each node goes by the address at which SSH reached it, whatever other networks it is on.
# Ray's newer autoscaler takes the head for a worker, and then starts one worker too few.
head_start_ray_commands:
  - ray stop
  - >-
    export RAY_enable_autoscaler_v2=0;
    ulimit -n $(ulimit -Hn); ray start --head --port=6379 --dashboard-host=127.0.0.1
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3)
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n $(ulimit -Hn); ray start --address=$RAY_HEAD_IP:6379
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3) --disable-usage-stats
