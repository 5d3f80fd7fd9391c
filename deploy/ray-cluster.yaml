# Ray's cluster launcher on AWS: a head that stays, and spot workers that come and go. From the project's root:
#
#   pip install boto3 build && python -m build --wheel
#   ray up deploy/ray-cluster.yaml
#   ray dashboard deploy/ray-cluster.yaml      # an SSH tunnel to 127.0.0.1:8265; leave it open
#   orchestrator submit study.yaml --address http://127.0.0.1:8265 --out runs/first --set workers=32
cluster_name: saea
# `ray up` makes ~/.ray/auth_token if there is none, and copies it to every node.
auth_mode: token
max_workers: 8
idle_timeout_minutes: 10

provider:
  type: aws
  region: eu-west-1
  # `ray down` then stops the head and keeps its disk, which holds the run folders.
  cache_stopped_nodes: true
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # The head runs the search and writes the journal. Calls go to the workers.
    resources: {CPU: 0}
    node_config:
      InstanceType: m6i.xlarge
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 256}
  worker:
    min_workers: 0
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: c6i.2xlarge
      InstanceMarketOptions: {MarketType: spot}

file_mounts:
  ~/wheels: ./dist
  ~/constraints.txt: ./constraints.txt

# Add your solvers here.
setup_commands:
  - test -d ~/uv || python3 -m pip install --target ~/uv uv
  - ~/uv/bin/uv venv --seed --allow-existing --python 3.11 ~/venv
  - ~/uv/bin/uv pip install --python ~/venv --constraint ~/constraints.txt boto3 ~/wheels/saea_orchestrator-*.whl
  - grep -q venv/bin/activate ~/.bashrc || echo 'source ~/venv/bin/activate' >>~/.bashrc
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port 6379 --dashboard-host 127.0.0.1 --disable-usage-stats
    --autoscaling-config ~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address "$RAY_HEAD_IP:6379"
