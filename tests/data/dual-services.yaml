addresses:
  a: [10.0.1.0/24, "2001:db8:1::/48"]
  b: [10.0.2.0/24, "2001:db8:2::/48"]
ports:
  low: [1-100]
acls:
  DUAL:
    to: b
    default: permit
    rules:
      - {deny: {protocol: sctp}, count: true}
      - {permit: {dport: low}, count: true}
services:
  all-from-a: {match: {src: a}, count: true, at: s2}
  low-to-b: {match: {dst: b, dport: low}, count: true, at: s2}
  voice: {match: {protocol: udp, dport: 5060}, mark: ef, at: s2}
  generous: {match: {dst: b}, meter: {rate: 80 Mbit/s, burst: 1 MB}, at: s2}
  tap: {match: {src: a, protocol: tcp}, mirror: ids, at: s2}
  tap-too: {match: {src: a, dport: 80}, mirror: c, at: s2}
  nat: {match: {src: 10.0.1.0/24, dst: b}, rewrite: {src: 203.0.113.5}, at: s2}
  nat6: {match: {src: "2001:db8:1::/48"}, rewrite: {src: "2001:db8:ffff::1"}, at: s2}
  redirect: {match: {src: 203.0.113.5, protocol: [tcp, udp], dport: [53, 80]}, rewrite: {sport: 9, dport: 8080}, at: s3}
  translated: {match: {src: 203.0.113.0/24}, count: true, at: s3}
  tap-after: {match: {dport: 8080}, mirror: ids, count: true, at: s4}
