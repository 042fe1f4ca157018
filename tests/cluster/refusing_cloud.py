"""A cloud for Ray's autoscaler that has a head, and no quota for a worker."""

from ray.autoscaler import tags
from ray.autoscaler.node_launch_exception import NodeLaunchException
from ray.autoscaler.node_provider import NodeProvider

_HEAD = {tags.TAG_RAY_NODE_KIND: tags.NODE_KIND_HEAD, tags.TAG_RAY_USER_NODE_TYPE: "head"}


class Provider(NodeProvider):
    def non_terminated_nodes(self, tag_filters):
        return ["head"] if tag_filters.items() <= _HEAD.items() else []

    def node_tags(self, node_id):
        return _HEAD

    def is_running(self, node_id):
        return True

    def internal_ip(self, node_id):
        return "127.0.0.1"

    def create_node(self, node_config, tags, count):
        message = "Max spot instance count exceeded"
        raise NodeLaunchException("MaxSpotInstanceCountExceeded", message, None)
