# Both families, a path of four switches, and a collector off to the side.
switches: [s1, s2, s3, s4, s5]
hosts:
  a: {switch: s1, prefixes: [10.0.1.0/24, "2001:db8:1::/48"]}
  b: {switch: s4, prefixes: [10.0.2.0/24, "2001:db8:2::/48"]}
  c: {switch: s2, prefixes: [10.0.3.0/24]}
  ids: {switch: s5, prefixes: [10.0.9.0/24]}
links: [[s1, s2], [s2, s3], [s3, s4], [s3, s5]]
