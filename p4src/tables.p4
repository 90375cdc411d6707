// The shapes that tables share. Only ACLs, services and steering have ternary keys, and so need
// TCAM; every other table is exact or LPM.
#ifndef P4PRISM_TABLES
#define P4PRISM_TABLES

#include "headers.p4"

// In TCAM, an entry that leaves the version out serves both the old plan and the new one.
#define TERNARY_VERSION meta.version: ternary @name("version");

// Elsewhere an entry is held twice, once for each version.
#define EXACT_VERSION meta.version: exact @name("version");
#define BOTH_COPIES(entries) (2 * (entries))

// A miss does nothing.
#define ACTIONS(names)                          \
    actions = { names; @defaultonly NoAction; } \
    const default_action = NoAction();

// NAME_ipv4 and NAME_ipv6, which look up the `src` or `dst` address.
#define PREFIX_TABLES(table_name, end, names, ipv4_prefixes, ipv6_prefixes) \
    table table_name ## _ipv4 {                                             \
        key = { EXACT_VERSION meta.end: lpm @name("address"); }             \
        ACTIONS(names)                                                      \
        size = BOTH_COPIES(ipv4_prefixes);                                  \
    }                                                                       \
    table table_name ## _ipv6 {                                             \
        key = { EXACT_VERSION meta.end ## 6: lpm @name("address6"); }       \
        ACTIONS(names)                                                      \
        size = BOTH_COPIES(ipv6_prefixes);                                  \
    }

// The same, for the addresses behind one port.
#define PORT_PREFIX_TABLES(table_name, port_key, key4, key6, names, ipv4_prefixes, ipv6_prefixes) \
    table table_name ## _ipv4 {                                                                   \
        key = { EXACT_VERSION port_key: exact @name("port"); key4: lpm @name("address"); }        \
        ACTIONS(names)                                                                            \
        size = BOTH_COPIES(ipv4_prefixes);                                                        \
    }                                                                                             \
    table table_name ## _ipv6 {                                                                   \
        key = { EXACT_VERSION port_key: exact @name("port"); key6: lpm @name("address6"); }       \
        ACTIONS(names)                                                                            \
        size = BOTH_COPIES(ipv6_prefixes);                                                        \
    }

#define APPLY_BY_FAMILY(table_name)  \
    if (meta.ipv6 == 0) {            \
        table_name ## _ipv4.apply(); \
    } else {                         \
        table_name ## _ipv6.apply(); \
    }

#define TRANSPORT_KEYS                                    \
    meta.is_tcp:         ternary @name("tcp");            \
    meta.is_icmp:        ternary @name("icmp");           \
    meta.proto_or_flags: ternary @name("proto_or_flags"); \
    meta.sport_or_type:  ternary @name("sport_or_type");  \
    meta.dport_or_code:  ternary @name("dport_or_code");  \
    meta.dscp:           ternary @name("dscp");           \
    meta.later_fragment: ternary @name("fragment");

#define TCAM_TABLE(table_name, keys, action_name, entries) \
    table table_name {                                     \
        key = { TERNARY_VERSION keys }                     \
        ACTIONS(action_name)                               \
        size = entries;                                    \
    }

// NAME_ipv4 and NAME_ipv6, which match the header's own bits after `keys`.
#define RAW_TABLES(table_name, keys, action_name, ipv4_entries, ipv6_entries)              \
    TCAM_TABLE(table_name ## _ipv4,                                                        \
               keys meta.src: ternary @name("src"); meta.dst: ternary @name("dst");        \
               TRANSPORT_KEYS, action_name, ipv4_entries)                                  \
    TCAM_TABLE(table_name ## _ipv6,                                                        \
               keys meta.src6: ternary @name("src6"); meta.dst6: ternary @name("dst6");    \
               TRANSPORT_KEYS, action_name, ipv6_entries)

// NAME_wide, which has every field by itself. A rare match takes two or three rows of a raw table;
// on a switch with no room for those, it takes one row here.
#define WIDE_TABLE(table_name, keys, action_name, entries)      \
    TCAM_TABLE(table_name ## _wide, keys                        \
               meta.src6:           ternary @name("src6");      \
               meta.dst6:           ternary @name("dst6");      \
               meta.ipv6:           ternary @name("ipv6");      \
               meta.src:            ternary @name("src");       \
               meta.dst:            ternary @name("dst");       \
               meta.protocol:       ternary @name("proto");     \
               meta.sport:          ternary @name("sport");     \
               meta.dport:          ternary @name("dport");     \
               meta.tcp_flags:      ternary @name("tcp_flags"); \
               meta.icmp_type:      ternary @name("icmp_type"); \
               meta.icmp_code:      ternary @name("icmp_code"); \
               meta.dscp:           ternary @name("dscp");      \
               meta.later_fragment: ternary @name("fragment");, \
               action_name, entries)

// NAME_40, NAME_84 and NAME_128, which match the classes' code. Those widths fill one, two and
// three slices of a real TCAM.
#define CODED_TABLES(table_name, action_name, entries)                                         \
    TCAM_TABLE(table_name ## _40, meta.code_39: ternary @name("code");, action_name, entries)  \
    TCAM_TABLE(table_name ## _84, meta.code_83: ternary @name("code");, action_name, entries)  \
    TCAM_TABLE(table_name ## _128, meta.code: ternary @name("code");, action_name, entries)

// Each table's action sets `offer`, with its priority in the high bits. The highest is kept.
#define KEEP_BETTER(table_name) if (table_name.apply().hit && offer > best) { best = offer; }

#define FIND_BEST(table_name)               \
    best = 0;                               \
    KEEP_BETTER(table_name ## _40)          \
    KEEP_BETTER(table_name ## _84)          \
    KEEP_BETTER(table_name ## _128)         \
    KEEP_BETTER(table_name ## _wide)        \
    if (meta.ipv6 == 0) {                   \
        KEEP_BETTER(table_name ## _ipv4)    \
    } else {                                \
        KEEP_BETTER(table_name ## _ipv6)    \
    }

#endif
