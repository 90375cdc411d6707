# Nested prefixes, two hosts on one switch, and addresses that nobody owns.
switches: [s1, s2, s3, s4]
hosts:
  a: {switch: s1, prefixes: [10.0.0.0/16]}
  b: {switch: s3, prefixes: [10.0.2.0/24, 10.2.0.0/16]}
  c: {switch: s1, prefixes: [10.0.3.0/24], port: 7, mac: "0a:00:00:00:00:0c", gateway: 10.0.3.254}
  d: {switch: s4, prefixes: [128.0.0.0/1]}
links:
  - [s1, s2]
  - [s2, s3]
  - [s2, s4]
  - [s3, s4]
