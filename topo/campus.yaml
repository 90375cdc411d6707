# Two buildings and a data centre around a core, with an uplink. Each switch holds 8 entries.
switches:
  office: {capacity: 8}
  lab: {capacity: 8}
  core: {capacity: 8}
  datacentre: {capacity: 8}
  border: {capacity: 8}
hosts:
  staff: {switch: office, prefixes: [10.0.1.0/24]}
  servers: {switch: datacentre, prefixes: [10.0.2.0/24]}
  students: {switch: lab, prefixes: [10.0.3.0/24]}
  internet: {switch: border, prefixes: [0.0.0.0/0], gateway: 192.0.2.1}
links:
  - [office, core]
  - [lab, core]
  - [datacentre, core]
  - [border, core]
