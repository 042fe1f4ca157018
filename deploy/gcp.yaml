# An autoscaling cluster on Google Cloud. Run gcp-resources.sh first, and replace YOUR_PROJECT
# in both places: see docs/cluster.md.
cluster_name: grbsearch
max_workers: 8
idle_timeout_minutes: 3

provider:
  type: gcp
  project_id: YOUR_PROJECT
  region: us-central1
  availability_zone: us-central1-a
  cache_stopped_nodes: false
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # A new account's quota admits this machine but no worker, so it must be able to search alone.
    # One of its 4 CPUs is left to the driver.
    resources: {CPU: 3}
    node_config:
      machineType: e2-standard-4
      disks: &disks
        - boot: true
          autoDelete: true
          initializeParams:
            diskSizeGb: 50
            sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
      # Left out, this would be the project's first network, which as a rule opens SSH to the world.
      networkInterfaces: &network
        - subnetwork: regions/us-central1/subnetworks/grbsearch
          accessConfigs: [{name: External NAT, type: ONE_TO_ONE_NAT}]
  spot:
    min_workers: 0
    resources: {CPU: 32}
    node_config:
      machineType: c2d-highcpu-32
      disks: *disks
      networkInterfaces: *network
      scheduling: {provisioningModel: SPOT, instanceTerminationAction: DELETE}
      serviceAccounts:
        - email: grbsearch-worker@YOUR_PROJECT.iam.gserviceaccount.com
          scopes: [https://www.googleapis.com/auth/cloud-platform]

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
