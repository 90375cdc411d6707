#include "../tables.p4"

// Turns addresses into host numbers, for the entries that hold for some hosts only.
control HostLookup(inout metadata_t meta) {
    action sent_by(host_t host) { meta.sender = host; }
    action sent_to(host_t host) { meta.receiver = host; }

    PREFIX_TABLES(senders, src, sent_by, 16384, 4096)
    PREFIX_TABLES(receivers, dst, sent_to, 16384, 4096)

    apply {
        if (meta.ipv6 == 0) {
            senders_ipv4.apply();
            receivers_ipv4.apply();
        } else {
            senders_ipv6.apply();
            receivers_ipv6.apply();
        }
    }
}
