# Three teams put their services on the core of campus.yaml, where they overlap.
addresses:
  staff: 10.0.1.0/24
  servers: 10.0.2.0/24
  students: 10.0.3.0/24
  inside: [staff, servers, students]
ports:
  web: [80, 443]
services:
  student-usage: {match: {src: students}, count: true, at: core}
  staff-usage: {match: {src: staff}, count: true, at: core}
  web-load: {match: {dst: servers, protocol: tcp, dport: web}, count: true, at: core}
  dns-limit:
    match: {dst: 10.0.2.53, protocol: udp, dport: domain}
    meter: {rate: 2000 packets/s, burst: 200 packets}
    at: core
  voice: {match: {dst: staff, protocol: udp, dport: 5060}, mark: ef, at: core}
  ssh-tap: {match: {dst: servers, protocol: tcp, dport: 22}, mirror: staff, at: core}
  student-nat: {match: {src: students, dst: 198.18.0.0/15}, rewrite: {src: 192.0.2.7}, pin: border}
expect:
  - denied: {dst: servers, protocol: tcp, dport: telnet}
    from: [staff, students]
