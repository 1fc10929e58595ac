#include "options/roles.h"

#include <string.h>

#include "options/needs.h"

static const struct {
    const char *name; /* a final star stands for anything */
    enum role role;
} ROLES[] = {
    {"batch:status", ROLE_JOB_SPEC},
    {"batch:after", ROLE_JOB_SPEC},
    {"batch*", ROLE_BATCH},
    {"j", ROLE_BATCH},
    {"json", ROLE_BATCH},
    {"csv", ROLE_BATCH},
    {"html", ROLE_BATCH},
    {"redir:*", ROLE_BATCH},
    {"files:log", ROLE_BATCH},
    {"dumpconfig", ROLE_BATCH},
    {"nice", ROLE_BATCH},
    {"q", ROLE_BATCH},
    {"h", ROLE_BATCH},
    {"help", ROLE_BATCH},
    {"version", ROLE_BATCH},
    {"config", ROLE_APPLIED},
    {"sysroot", ROLE_FOLDER},
    {"sandbox", ROLE_FOLDER},
    {"chkpt", ROLE_READS},
    {"chkpt:points", ROLE_READS},
    {"chkpt:weights", ROLE_READS},
    {"points:read", ROLE_READS},
    {"simpoint:read*", ROLE_READS},
    {"xpu:cpu", ROLE_READS},
    {"xpu:accelerator", ROLE_READS},
    {"roiperf:simpoints", ROLE_READS},
    {"roiperf:weights", ROLE_READS},
    {"roiperf:regions", ROLE_READS},
    {"roiperf:counters", ROLE_READS},
    {"xpu:write*", ROLE_WRITES},
    {"statistical:read", ROLE_READS},
    {"eio:write", ROLE_WRITES},
    {"chkpt:write", ROLE_WRITES},
    {"points:write", ROLE_WRITES},
    {"regions:write", ROLE_WRITES},
    {"simpoint:write*", ROLE_WRITES},
    {"statistical:write", ROLE_WRITES},
    {"bbv", ROLE_WRITES},
    {"series", ROLE_WRITES},
    {"profile:callgrind", ROLE_WRITES},
    {"trace:champsim", ROLE_WRITES},
    {"trace:dinero", ROLE_WRITES},
    {"ptrace", ROLE_WRITES},
    {"kanata", ROLE_WRITES},
    {"pipeview", ROLE_WRITES},
    {"i:from", ROLE_READS},
};

enum role role_of(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(ROLES); i++) {
        size_t length = strcspn(ROLES[i].name, "*");
        if (strncmp(name, ROLES[i].name, length + !ROLES[i].name[length]) == 0)
            return ROLES[i].role;
    }
    return ROLE_PLAIN;
}

bool option_reads_file(const char *name)
{
    return role_of(name) == ROLE_READS || role_of(name) == ROLE_APPLIED ||
           strcmp(name, "batch") == 0;
}

bool option_writes_file(const char *name)
{
    const char *results = "json csv html redir:sim redir:prog dumpconfig files:log";
    return role_of(name) == ROLE_WRITES || list_has(results, name);
}
