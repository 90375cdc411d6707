#include "gateway.p4"
#include "gateway_icmp.p4"
#include "source_guard.p4"
#include "routing.p4"

// A frame from a host is answered by its gateway, is given a path, or is a machine's claim to an
// address. ARP and neighbour discovery never leave their port.
control HostIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        bool for_gateway;
        bool for_subnet;
        GatewayLookup.apply(hdr, meta, std, for_gateway, for_subnet);

        bool is_discovery = hdr.arp.isValid() || hdr.neighbour.isValid();
        bool is_routed = false;
        if (!is_discovery) {
            bool sound;
            bool admitted;
            bool ends_here;
            SourceGuard.apply(hdr, meta, std, sound, admitted);
            GatewayIcmp.apply(hdr, meta, std, for_gateway, sound, admitted, ends_here);
            is_routed = admitted && !ends_here;
        }

        destination_t destination = { false, 0, 0, 0, 0 };
        if (is_routed || for_subnet) {
            Destinations.apply(meta, destination);
        }
        if (is_routed) {
            Routing.apply(meta, std, destination);
        } else if (is_discovery) {
            if (for_gateway || (destination.owned && destination.host != meta.sender)) {
                GatewayDiscovery.apply(hdr, meta, std, for_gateway);
            } else if (hdr.arp.isValid()) {
                if (hdr.arp.operation == ARP_REPLY || hdr.arp.sender_ip == hdr.arp.target_ip) {
                    meta.is_claim = 1;
                }
            } else if (hdr.icmp.icmp_type == NEIGHBOUR_ADVERTISEMENT) {
                meta.is_claim = 1;
            }
        }
    }
}
