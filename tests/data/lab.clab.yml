name: pair
topology:
  defaults: {kind: nokia_srlinux}
  nodes:
    west: {}
    east:
    left: {kind: linux, image: alpine}
    right: {kind: linux, image: alpine}
  links:
    - endpoints: ["west:e1-2", "east:e1-3"]
    - endpoints: ["left:eth1", "west:e1-4"]
    - endpoints: [{node: east, interface: e1-6}, {node: right, interface: eth1}]
    - endpoints: ["west:e1-9", "host:tap"]
