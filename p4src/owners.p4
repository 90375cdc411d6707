#include "headers.p4"

// Turns addresses into host numbers, for the entries that hold for some hosts only.
control Owners(inout metadata_t meta) {
    action sent_by(host_t host) { meta.sender = host; }

    table senders {
        key = { VERSION_KEY ADDRESS_KEYS(src) }
        actions = { sent_by; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 32768;
    }

    action sent_to(host_t host) { meta.receiver = host; }

    table receivers {
        key = { VERSION_KEY ADDRESS_KEYS(dst) }
        actions = { sent_to; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 32768;
    }

    apply {
        senders.apply();
        receivers.apply();
    }
}
