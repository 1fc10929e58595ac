/* As much of rtnetlink(7) as lists the interfaces and their addresses, for getifaddrs(). */
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <net/if_arp.h>

#include "os/net/socket.h"

enum {
    REPLY_ROOM = 4096, /* covers any answer */
    HARDWARE_ADDRESS_SIZE = 6,
};

/* With AI_ADDRCONFIG, getaddrinfo() gives only the families that have an address besides 127.0.0.1
 * and ::1. So the loopback has a second one of each. */
static const struct interface_address {
    uint8_t family, prefix, scope;
    uint8_t ip[IP_SIZE];
} addresses[] = {
    {AF_INET, 8, RT_SCOPE_HOST, {127, 0, 0, 1}},
    {AF_INET, 8, RT_SCOPE_HOST, {127, 0, 1, 1}},
    {AF_INET6, 128, RT_SCOPE_HOST, {[15] = 1}},
    {AF_INET6, 64, RT_SCOPE_LINK, {0xfe, 0x80, [15] = 1}},
};

static void put_padded(struct bytes *out, const void *data, size_t size)
{
    memcpy(memset(bytes_extend(out, NLMSG_ALIGN(size)), 0, NLMSG_ALIGN(size)), data, size);
}

static void put_attribute(struct bytes *out, uint16_t type, const void *data, size_t size)
{
    put_padded(out, &(struct rtattr){(uint16_t)RTA_LENGTH(size), type}, sizeof(struct rtattr));
    put_padded(out, data, size);
}

/* Queues the body as a datagram of its own, and frees it. */
static void reply(struct files *files, struct socket *socket, const struct nlmsghdr *request,
                  uint16_t type, struct bytes *body)
{
    struct nlmsghdr header = {(uint32_t)(sizeof header + body->size), type,
                              type == NLMSG_ERROR ? 0 : NLM_F_MULTI, request->nlmsg_seq, 0};
    uint8_t *data = queue_append(files, socket, header.nlmsg_len, &(struct ancillary){0})->data;
    memcpy(data, &header, sizeof header);
    memcpy(data + sizeof header, body->data, body->size);
    bytes_free(body);
}

static struct bytes describe_link(void)
{
    struct ifinfomsg link = {.ifi_type = ARPHRD_LOOPBACK,
                             .ifi_index = LOOPBACK_INDEX,
                             .ifi_flags = IFF_UP | IFF_LOOPBACK | IFF_RUNNING};
    struct bytes body = {0};
    put_padded(&body, &link, sizeof link);
    put_attribute(&body, IFLA_IFNAME, LOOPBACK_NAME, sizeof LOOPBACK_NAME);
    put_attribute(&body, IFLA_MTU, &(uint32_t){LOOPBACK_MTU}, sizeof(uint32_t));
    put_attribute(&body, IFLA_ADDRESS, (uint8_t[HARDWARE_ADDRESS_SIZE]){0}, HARDWARE_ADDRESS_SIZE);
    return body;
}

static struct bytes describe_address(const struct interface_address *address)
{
    struct ifaddrmsg header = {address->family, address->prefix, IFA_F_PERMANENT, address->scope,
                               LOOPBACK_INDEX};
    struct bytes body = {0};
    put_padded(&body, &header, sizeof header);
    put_attribute(&body, IFA_ADDRESS, address->ip,
                  address->family == AF_INET ? sizeof(in_addr_t) : IP_SIZE);
    return body;
}

int64_t netlink_request(struct request *r, struct socket *socket, struct socket_transfer *t)
{
    struct {
        struct nlmsghdr header;
        uint8_t family;
    } request = {0};
    if (socket->unread > REPLY_ROOM || ipc_room(r->files) < REPLY_ROOM)
        return -ENOBUFS;
    buffers_advance(r, &t->buffers, (uint8_t *)&request, min_u64(t->buffers.size, sizeof request),
                    WRITING);
    t->done = t->buffers.size;
    uint16_t type =
        request.header.nlmsg_flags & NLM_F_DUMP ? request.header.nlmsg_type : NLMSG_NOOP;
    struct bytes body = {0};
    if (type == RTM_GETLINK) {
        body = describe_link();
        reply(r->files, socket, &request.header, RTM_NEWLINK, &body);
    }
    for (size_t i = 0; type == RTM_GETADDR && i < COUNT_OF(addresses); i++) {
        if (request.family != AF_UNSPEC && request.family != addresses[i].family)
            continue;
        body = describe_address(&addresses[i]);
        reply(r->files, socket, &request.header, RTM_NEWADDR, &body);
    }
    /* Any other list, such as that of routes, is empty; and nothing else can be asked. */
    struct nlmsgerr end = {type == NLMSG_NOOP ? -EOPNOTSUPP : 0, request.header};
    body = (struct bytes){0};
    put_padded(&body, &end, end.error ? sizeof end : sizeof end.error);
    reply(r->files, socket, &request.header, end.error ? NLMSG_ERROR : NLMSG_DONE, &body);
    socket_notify(r, socket);
    return 0;
}
