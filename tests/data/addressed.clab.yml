name: addressed
topology:
  defaults: {kind: linux}
  groups:
    office:
      exec: [ip route add 10.0.0.0/8 via 10.0.1.254]
  nodes:
    sw: {kind: nokia_srlinux}
    a:
      group: office
      exec:
        - sh -c "ip a a dev eth1 10.0.1.5/24 && ip -6 addr add 2001:db8:1::5/64 dev eth1"
        - ip link set eth1 address 02:00:00:00:00:aa
        - ip address add 192.0.2.1/32 dev lo
    b: {exec: [ifconfig eth1 172.16.0.1 netmask 255.255.255.0 up]}
    c:
    d:
    e:
    f:
  links:
    - endpoints: ["a:eth1", "sw:e1-1"]
    - endpoints: ["b:eth1", "sw:e1-2"]
    - endpoints: ["sw:e1-3", "c:eth1"]
      ipv4: ["172.17.0.9/24", "172.17.0.2/24"]
    - endpoints: [{node: d, interface: eth1, ipv4: 172.17.0.3/24}, {node: sw, interface: e1-4}]
    - endpoints: ["e:eth1", "sw:e1-5"]
    - endpoints: ["f:eth1", "sw:e1-6"]
      ipv4: ["", "172.18.0.7/24"]
