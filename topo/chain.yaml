# Paths on request: a service chain that crosses s2 twice, and an explicit path back.
switches: [s1, s2, s3, s4, firewall]
hosts:
  client: {switch: s1, prefixes: [10.0.1.0/24]}
  server: {switch: s3, prefixes: [10.0.2.0/24]}
  backup: {switch: s4, prefixes: [10.0.3.0/24]}
links:
  - [s1, s2]
  - [s2, s3]
  - [s2, firewall]
  - {ends: [s1, s4], weight: 5}
  - [s3, s4]
  - [s3, s4]  # a parallel link
paths:
  - {from: client, to: server, via: [firewall]}
  - {from: server, to: client, switches: [s3, s4, s1]}
