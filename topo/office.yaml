# One subnet with many machines, a printer of that subnet on another switch, and an uplink.
switches: [floor1, floor2]
hosts:
  office:
    switch: floor1
    prefixes: [10.0.1.0/24, "2001:db8:1::/64"]
    resolve: true
    machines:
      nas: {addresses: [10.0.1.10, "2001:db8:1::10"], mac: "02:aa:00:00:00:10"}
      laptop: {addresses: [10.0.1.11, "2001:db8:1::11"]}
  printer:
    switch: floor2
    prefixes: [10.0.1.77/32]
    gateway: 10.0.1.1
    mac: "02:aa:00:00:00:77"
  uplink:
    switch: floor2
    prefixes: [0.0.0.0/0, "::/0"]
    gateway: [192.0.2.1, "2001:db8:ffff::1"]
    mac: "02:aa:00:00:00:01"
links: [[floor1, floor2]]
