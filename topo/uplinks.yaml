# Two providers whose links are each too small for all the traffic. See uplinks.csv and blackhole.csv.
switches:
  access: {capacity: 1}
  core: {capacity: 2}
  east: {capacity: 1}
  west: {capacity: 1}
hosts:
  users: {switch: access, prefixes: [10.0.0.0/16]}
  isp_east: {switch: east, prefixes: [0.0.0.0/0], bandwidth: 100}
  isp_west: {switch: west, prefixes: [203.0.113.0/30], bandwidth: 100}
links:
  - [access, core]
  - [core, east]
  - [core, west]
controller: {switch: core, bandwidth: 40}
