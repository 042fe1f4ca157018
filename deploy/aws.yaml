# An autoscaling cluster on AWS. Create the stack in aws-resources.yaml first: see docs/cluster.md.
cluster_name: grbsearch
max_workers: 8
idle_timeout_minutes: 3

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false
auth:
  ssh_user: ubuntu

# The launch templates hold the image, the role and the security group.
# A node type with no security group would get Ray's own, which opens SSH to the world.
head_node_type: head
available_node_types:
  head:
    # A new account's quota admits this machine but no worker, so it must be able to search alone.
    # One of its 4 CPUs is left to the driver.
    resources: {CPU: 3}
    node_config:
      LaunchTemplate: {LaunchTemplateName: grbsearch-head, Version: $Latest}
      InstanceType: m7i.xlarge
  spot:
    min_workers: 0
    resources: {CPU: 32}
    node_config:
      LaunchTemplate: {LaunchTemplateName: grbsearch-worker, Version: $Latest}
      InstanceType: c7a.8xlarge
      InstanceMarketOptions: {MarketType: spot}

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

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
