#include "os/syscall/futex.h"

#include "os/clock.h"
#include "os/syscall/syscall.h"

enum futex_operation {
    OP_WAIT = 0,
    OP_WAKE = 1,
    OP_REQUEUE = 3,
    OP_CMP_REQUEUE = 4,
    OP_WAKE_OP = 5,
    OP_LOCK_PI = 6,
    OP_UNLOCK_PI = 7,
    OP_TRYLOCK_PI = 8,
    OP_WAIT_BITSET = 9,
    OP_WAKE_BITSET = 10,
    OP_LOCK_PI2 = 13,
    OP_PRIVATE = 128,
    OP_REALTIME = 256,
};

/* The word of a robust or priority-inheriting lock. */
#define LOCK_WAITERS 0x80000000U
#define LOCK_OWNER_DIED 0x40000000U
#define LOCK_OWNER 0x3fffffffU

#define ANY_BITS UINT32_MAX

enum {
    ROBUST_LOCKS_MAX = 2048 /* as in Linux: the list may be circular */
};

static bool load(const struct process *process, addr_t address, uint32_t *word)
{
    return memory_read(process->memory, address, word, sizeof *word);
}

static bool store(struct process *process, addr_t address, uint32_t word)
{
    return memory_write(process->memory, address, &word, sizeof word);
}

/* Queues */

static void enqueue(struct process *process, struct thread *thread, addr_t address)
{
    thread->call.futex = address;
    thread->call.queue_order = process->kernel.enqueued++;
}

static struct thread *first_waiter_in(const struct process *process, const struct memory *memory,
                                      addr_t address, uint32_t bits)
{
    struct thread *first = NULL;
    if (address == 0 || address >= MEMORY_SIZE)
        return NULL;
    addr_t word = memory_physical(memory, address);
    FOR_EACH_THREAD (thread, process) {
        if (thread->call.futex && thread->call.futex_bits & bits &&
            memory_physical(thread->space->memory, thread->call.futex) == word &&
            (!first || thread->call.queue_order < first->call.queue_order))
            first = thread;
    }
    return first;
}

static struct thread *first_waiter(const struct process *process, addr_t address, uint32_t bits)
{
    return first_waiter_in(process, process->memory, address, bits);
}

static void wake_thread(struct thread *thread)
{
    thread->call.futex = 0;
    thread->state = THREAD_WOKEN;
}

static int64_t wake(struct process *process, addr_t address, int64_t count, uint32_t bits)
{
    int64_t woken = 0;
    for (struct thread *thread; woken < count && (thread = first_waiter(process, address, bits));
         woken++)
        wake_thread(thread);
    return woken;
}

/* Where another address space maps a word of the caller's; zero if it does not. */
static addr_t address_in(const struct memory *memory, const struct memory *own, addr_t address)
{
    const struct region *source = memory_region(own, address);
    if (memory == own || !source || !source->pages)
        return memory == own ? address : 0;
    uint64_t offset = source->offset + (address - source->start);
    FOR_EACH_REGION (region, memory)
        if (region->pages == source->pages && offset - region->offset < region->end - region->start)
            return region->start + (offset - region->offset);
    return 0;
}

/* Linux wakes one thread even when it is asked for none. */
static int64_t wake_count(uint64_t argument)
{
    return (int32_t)argument > 0 ? (int32_t)argument : 1;
}

/* Waiting */

static int64_t set_timeout(struct process *process, addr_t timespec, bool absolute,
                           bool is_realtime_clock)
{
    uint64_t time;
    int64_t error = clock_read_timespec(process, timespec, &time);
    if (!error)
        process->thread->call.wake_at =
            clock_expiry(process, (struct clock){CLOCK_WALL, is_realtime_clock}, time, absolute);
    return error;
}

static int64_t wait(struct process *process, const uint64_t *arg, bool absolute, uint32_t bits)
{
    struct call *call = &process->thread->call;
    if (!call->retried) {
        uint32_t word;
        int64_t error = set_timeout(process, arg[3], absolute, arg[1] & OP_REALTIME);
        if (error || !bits)
            return error ? error : -EINVAL;
        if (!load(process, arg[0], &word))
            return -EFAULT;
        if (word != (uint32_t)arg[2])
            return -EAGAIN;
        call->futex_bits = bits;
        enqueue(process, process->thread, arg[0]);
    }
    if (!call->futex)
        return 0;
    if (call_expired(process))
        return -ETIMEDOUT;
    return call_block(process, WAIT_FUTEX, arg[3] ? CALL_FAILS : CALL_RESTARTS);
}

static int64_t requeue(struct process *process, const uint64_t *arg, bool compare)
{
    int32_t to_wake = (int32_t)arg[2], to_move = (int32_t)arg[3];
    uint32_t word;
    if (to_wake < 0 || to_move < 0 || arg[4] % sizeof word)
        return -EINVAL;
    if (compare && !load(process, arg[0], &word))
        return -EFAULT;
    if (compare && word != (uint32_t)arg[5])
        return -EAGAIN;
    if (!arg[4])
        return -EFAULT;
    int64_t count = wake(process, arg[0], to_wake, ANY_BITS);
    uint64_t first_requeued = process->kernel.enqueued;
    for (; to_move > 0; to_move--, count++) {
        struct thread *thread = first_waiter(process, arg[0], ANY_BITS);
        if (!thread || thread->call.queue_order >= first_requeued)
            break;
        addr_t target = address_in(thread->space->memory, process->memory, arg[4]);
        if (target)
            enqueue(process, thread, target);
        else
            wake_thread(thread); /* every waiter must allow for a spurious wake-up */
    }
    return count;
}

/* Its last argument packs a change to the second word, and a test of that word's old value. */
static int64_t wake_op(struct process *process, const uint64_t *arg)
{
    uint32_t code = (uint32_t)arg[5], old;
    uint32_t change = code >> 28 & 7, test = code >> 24 & 15;
    uint32_t operand = (uint32_t)((int32_t)(code << 8) >> 20);
    int32_t reference = (int32_t)(code << 20) >> 20;
    if (code >> 31)
        operand = 1U << (operand & 31);
    if (arg[4] % sizeof old)
        return -EINVAL;
    if (!load(process, arg[4], &old))
        return -EFAULT;

    int32_t value = (int32_t)old;
    const uint32_t changed[] = {operand, old + operand, old | operand, old & ~operand,
                                old ^ operand};
    const bool holds[] = {value == reference, value != reference,  (value < reference),
                          value <= reference, (value > reference), value >= reference};
    if (change >= COUNT_OF(changed) || test >= COUNT_OF(holds))
        return -ENOSYS;
    if (!store(process, arg[4], changed[change]))
        return -EFAULT;
    int64_t count = wake(process, arg[0], wake_count(arg[2]), ANY_BITS);
    return count + (holds[test] ? wake(process, arg[4], wake_count(arg[3]), ANY_BITS) : 0);
}

/* Priority-inheriting locks. All threads have one priority, so they are plain fair locks. */

static int64_t lock(struct process *process, const uint64_t *arg, enum futex_operation operation)
{
    struct thread *thread = process->thread;
    struct call *call = &thread->call;
    if (!call->retried && operation != OP_TRYLOCK_PI) {
        bool is_realtime_clock = operation == OP_LOCK_PI || arg[1] & OP_REALTIME;
        int64_t error = set_timeout(process, arg[3], true, is_realtime_clock);
        if (error)
            return error;
    }
    uint32_t word;
    if (!load(process, arg[0], &word) || !store(process, arg[0], word))
        return -EFAULT;
    uint32_t owner = word & LOCK_OWNER;
    if (owner == (uint32_t)thread->id)
        return call->retried ? 0 : -EDEADLK;
    if (owner == 0) {
        uint32_t waiters = first_waiter(process, arg[0], ANY_BITS) ? LOCK_WAITERS : 0;
        store(process, arg[0], (word & LOCK_OWNER_DIED) | waiters | (uint32_t)thread->id);
        return 0;
    }
    if (!thread_find(process, owner))
        return -ESRCH;
    if (operation == OP_TRYLOCK_PI || call_expired(process))
        return operation == OP_TRYLOCK_PI ? -EAGAIN : -ETIMEDOUT;
    store(process, arg[0], word | LOCK_WAITERS);
    call->futex_bits = ANY_BITS;
    if (!call->futex)
        enqueue(process, thread, arg[0]);
    return call_block(process, WAIT_FUTEX, CALL_ALWAYS_RESTARTS);
}

static int64_t unlock(struct process *process, addr_t address)
{
    uint32_t word;
    if (!load(process, address, &word))
        return -EFAULT;
    if ((word & LOCK_OWNER) != (uint32_t)process->thread->id)
        return -EPERM;
    const struct thread *next_owner = first_waiter(process, address, ANY_BITS);
    if (!store(process, address, next_owner ? (uint32_t)next_owner->id | LOCK_WAITERS : 0))
        return -EFAULT;
    wake(process, address, 1, ANY_BITS);
    return 0;
}

HANDLER(sys_futex)
{
    enum futex_operation operation = (uint32_t)arg[1] & ~(uint32_t)(OP_PRIVATE | OP_REALTIME);
    uint32_t bits = (uint32_t)arg[5];
    if (arg[1] & OP_REALTIME && operation != OP_WAIT_BITSET && operation != OP_LOCK_PI2)
        return -ENOSYS;
    if (arg[0] % sizeof(uint32_t))
        return -EINVAL;
    switch (operation) {
    case OP_WAIT:
        return wait(process, arg, false, ANY_BITS);
    case OP_WAIT_BITSET:
        return wait(process, arg, true, bits);
    case OP_WAKE:
        return wake(process, arg[0], wake_count(arg[2]), ANY_BITS);
    case OP_WAKE_BITSET:
        return bits ? wake(process, arg[0], wake_count(arg[2]), bits) : -EINVAL;
    case OP_REQUEUE:
    case OP_CMP_REQUEUE:
        return requeue(process, arg, operation == OP_CMP_REQUEUE);
    case OP_WAKE_OP:
        return wake_op(process, arg);
    case OP_LOCK_PI:
    case OP_LOCK_PI2:
    case OP_TRYLOCK_PI:
        return lock(process, arg, operation);
    case OP_UNLOCK_PI:
        return unlock(process, arg[0]);
    default:
        return -ENOSYS;
    }
}

syscall_table futex_calls = {
    [SYSCALL_futex] = sys_futex,
};

/* Exit */

/* The thread that exits need not be the running one. */
static void store_and_wake(struct process *process, const struct memory *memory, addr_t address,
                           uint32_t word)
{
    struct thread *waiter = first_waiter_in(process, memory, address, ANY_BITS);
    if (memory_write(memory, address, &word, sizeof word) && waiter)
        wake_thread(waiter);
}

static void mark_owner_dead(struct process *process, const struct thread *thread, addr_t address)
{
    const struct memory *memory = thread->space->memory;
    uint32_t word;
    if (memory_read(memory, address, &word, sizeof word) &&
        (word & LOCK_OWNER) == (uint32_t)thread->id)
        store_and_wake(process, memory, address, (word & LOCK_WAITERS) | LOCK_OWNER_DIED);
}

static void release_robust_locks(struct process *process, const struct thread *thread)
{
    struct {
        addr_t first, word_offset, being_taken;
    } head;
    if (!memory_read(thread->space->memory, thread->robust_list, &head, sizeof head))
        return;
    const addr_t link_mask = ~(addr_t)1; /* bit 0 marks a priority-inheriting lock */
    addr_t entry = head.first & link_mask;
    for (int i = 0; i < ROBUST_LOCKS_MAX && entry != thread->robust_list; i++) {
        mark_owner_dead(process, thread, entry + head.word_offset);
        if (!memory_read(thread->space->memory, entry, &entry, sizeof entry))
            break;
        entry &= link_mask;
    }
    if (head.being_taken)
        mark_owner_dead(process, thread, (head.being_taken & link_mask) + head.word_offset);
}

void futex_exit(struct process *process, const struct thread *thread)
{
    release_robust_locks(process, thread);
    store_and_wake(process, thread->space->memory, thread->clear_tid, 0);
}
