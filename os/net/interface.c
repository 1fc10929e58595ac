/* The one network interface, "lo", as the requests of netdevice(7) describe it. */
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <string.h>

#include "os/net/socket.h"

struct guest_ifreq {
    char name[IFNAMSIZ];
    union {
        struct sockaddr_in address;
        int32_t number;
        uint8_t bytes[24];
    };
};

struct guest_ifconf {
    int32_t size, padding;
    addr_t list;
};

static struct sockaddr_in ipv4(uint32_t address)
{
    return (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(address)}};
}

static int64_t list_interfaces(struct request *r)
{
    struct guest_ifconf request;
    struct guest_ifreq entry = {LOOPBACK_NAME, .bytes = {0}};
    entry.address = ipv4(INADDR_LOOPBACK);
    if (request_load(r, r->arg[2], &request, sizeof request))
        return -EFAULT;
    request.size = !request.list || request.size >= (int32_t)sizeof entry ? sizeof entry : 0;
    if (request.list && request_store(r, request.list, &entry, (size_t)request.size))
        return -EFAULT;
    return request_store(r, r->arg[2], &request, sizeof request);
}

/* False if there is no such request. */
static bool answer(unsigned request, struct guest_ifreq *entry)
{
    static const struct {
        unsigned request;
        int32_t number;
    } numbers[] = {
        {SIOCGIFNAME, LOOPBACK_INDEX},
        {SIOCGIFINDEX, LOOPBACK_INDEX},
        {SIOCGIFMTU, LOOPBACK_MTU},
        {SIOCGIFFLAGS, IFF_UP | IFF_LOOPBACK | IFF_RUNNING},
        {SIOCGIFHWADDR, ARPHRD_LOOPBACK},
        {SIOCGIFBRDADDR, AF_INET},
        {SIOCGIFMETRIC, 0},
    };
    *entry = (struct guest_ifreq){LOOPBACK_NAME, .bytes = {0}};
    if (request == SIOCGIFADDR || request == SIOCGIFDSTADDR || request == SIOCGIFNETMASK) {
        entry->address = ipv4(request == SIOCGIFNETMASK ? IN_CLASSA_NET : INADDR_LOOPBACK);
        return true;
    }
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        entry->number = numbers[i].number;
        if (numbers[i].request == request)
            return true;
    }
    return false;
}

int64_t interface_ioctl(struct request *r)
{
    unsigned request = (unsigned)r->arg[1];
    struct guest_ifreq given, entry;
    if (request == SIOCGIFCONF)
        return list_interfaces(r);
    if (!answer(request, &entry))
        return -ENOTTY;
    if (request_load(r, r->arg[2], &given, sizeof given))
        return -EFAULT;
    bool is_loopback = request == SIOCGIFNAME ? given.number == LOOPBACK_INDEX
                                              : strncmp(given.name, LOOPBACK_NAME, IFNAMSIZ) == 0;
    return is_loopback ? request_store(r, r->arg[2], &entry, sizeof entry) : -ENODEV;
}
