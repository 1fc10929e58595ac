/* Shared memory, semaphores and message queues, of System V and of POSIX. Every case also holds on
 * real Linux, and removes what it makes. */
#include "check.h"

#include <fcntl.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/wait.h>

static void reap(pid_t child)
{
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

CASE(a_segment_is_shared_and_outlasts_its_attachments)
{
    struct shmid_ds status;
    int id = shmget(IPC_PRIVATE, 5000, 0600);
    pid_t child = fork();
    if (child == 0)
        _exit(!strcpy((char *)shmat(id, NULL, 0) + 4094, "child"));
    reap(child);
    volatile char *a = shmat(id, NULL, 0), *b = shmat(id, NULL, SHM_RDONLY);
    CHECK(shmctl(id, IPC_RMID, NULL) == 0 && strcmp((char *)a + 4094, "child") == 0);
    a[0] = 7;
    CHECK(b[0] == 7 && shmctl(id, IPC_STAT, &status) == 0);
    CHECK(status.shm_segsz == 5000 && status.shm_nattch == 2 && status.shm_cpid == getpid());
    CHECK(status.shm_perm.mode == (0600 | SHM_DEST));
    CHECK_FAILS(mprotect((void *)b, 4096, PROT_WRITE), EACCES);
    if ((child = fork()) == 0)
        _exit(++a[0] != 8);
    reap(child);
    CHECK(b[0] == 8 && shmdt((void *)a) == 0 && shmdt((void *)b) == 0);
    CHECK_FAILS(shmdt((void *)a), EINVAL);
    CHECK_FAILS(shmctl(id, IPC_STAT, &status), EINVAL);
}

CASE(keys)
{
    key_t key = 0x51300000 + getpid();
    CHECK_FAILS(shmget(key, 100, 0600), ENOENT);
    int id = shmget(key, 100, IPC_CREAT | IPC_EXCL | 0600);
    CHECK(id >= 0 && shmget(key, 0, 0) == id);
    CHECK_FAILS(shmget(key, 100, IPC_CREAT | IPC_EXCL), EEXIST);
    CHECK_FAILS(shmget(key, 101, 0), EINVAL);
    CHECK_FAILS(msgget(key, 0), ENOENT);
    CHECK(shmctl(id, IPC_RMID, NULL) == 0);
    CHECK_FAILS(shmget(key, 0, 0), ENOENT);
}

CASE(semaphores)
{
    unsigned short values[2] = {1, 0};
    struct sembuf both[] = {{0, -1, IPC_NOWAIT}, {1, -1, IPC_NOWAIT}};
    struct semid_ds status;
    int id = semget(IPC_PRIVATE, 2, 0600);
    CHECK(semctl(id, 0, SETALL, values) == 0);
    CHECK_FAILS(semop(id, both, 2), EAGAIN);
    CHECK(semctl(id, 0, GETVAL) == 1); /* all or nothing */
    CHECK_FAILS(semop(id, &(struct sembuf){2, 1}, 1), EFBIG);
    CHECK_FAILS(semop(id, &(struct sembuf){0, 32767}, 1), ERANGE);
    CHECK_FAILS(semtimedop(id, &(struct sembuf){0, 0}, 1, &(struct timespec){0, 1000000}), EAGAIN);

    pid_t child = fork();
    if (child == 0)
        _exit(semop(id, (struct sembuf[]){{0, -1, SEM_UNDO}, {1, -2}}, 2));
    while (semctl(id, 1, GETNCNT) != 1)
        usleep(1000);
    CHECK(semop(id, &(struct sembuf){1, 3}, 1) == 0);
    reap(child);
    CHECK(semctl(id, 0, GETALL, values) == 0 && values[0] == 1 && values[1] == 1);
    CHECK(semctl(id, 1, GETPID) == child);
    CHECK(semctl(id, 0, IPC_STAT, &status) == 0 && status.sem_nsems == 2);

    if ((child = fork()) == 0)
        _exit(semop(id, &(struct sembuf){0, 0}, 1) != -1 || errno != EIDRM);
    while (semctl(id, 0, GETZCNT) != 1)
        usleep(1000);
    CHECK(semctl(id, 0, IPC_RMID) == 0);
    reap(child);
}

CASE(message_queues)
{
    static struct {
        long type;
        char text[8192];
    } message = {.text = "text"};
    struct msqid_ds status;
    int id = msgget(IPC_PRIVATE, 0600);
    for (message.type = 4; message.type > 0; message.type--)
        CHECK(msgsnd(id, &message, message.type, 0) == 0);
    CHECK(msgctl(id, IPC_STAT, &status) == 0 && status.msg_qnum == 4 && status.msg_cbytes == 10);
    CHECK_FAILS(msgrcv(id, &message, 1, 0, 0), E2BIG);
    CHECK(msgrcv(id, &message, 9, -2, 0) == 1 && message.type == 1);
    CHECK(msgrcv(id, &message, 9, 4, MSG_EXCEPT) == 3 && msgrcv(id, &message, 9, 2, 0) == 2);
    CHECK(msgrcv(id, &message, 1, 0, MSG_NOERROR) == 1 && message.type == 4);
    CHECK_FAILS(msgrcv(id, &message, 9, 0, IPC_NOWAIT), ENOMSG);

    status.msg_qbytes = 10000;
    CHECK(msgctl(id, IPC_SET, &status) == 0 && msgsnd(id, &message, 8000, 0) == 0);
    CHECK_FAILS(msgsnd(id, &message, 8000, IPC_NOWAIT), EAGAIN);
    pid_t child = fork();
    if (child == 0)
        _exit(msgsnd(id, &message, 7000, 0));
    CHECK(usleep(1000) == 0 && msgrcv(id, &message, 8192, 0, 0) == 8000);
    CHECK(msgrcv(id, &message, 8192, 0, 0) == 7000 && msgctl(id, IPC_RMID, NULL) == 0);
    reap(child);
}

/* Every simulated guest has the same id, and the host has one /dev/shm, so the test gives a name.
 */
CASE(posix_objects)
{
    const char *name = getenv("NAME");
    sem_t *done = sem_open(name, O_CREAT | O_EXCL, 0600, 0);
    int fd = shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600);
    CHECK(done != SEM_FAILED && ftruncate(fd, 4096) == 0);
    pid_t child = fork();
    if (child == 0) {
        char *page = mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, shm_open(name, O_RDWR, 0), 0);
        CHECK(sem_close(done) == 0 && usleep(1000) == 0);
        strcpy(page, "posix");
        _exit(sem_post(sem_open(name, 0)));
    }
    const char *page = mmap(NULL, 4096, PROT_READ, MAP_SHARED, fd, 0);
    CHECK(sem_wait(done) == 0 && strcmp(page, "posix") == 0);
    CHECK(sem_unlink(name) == 0 && shm_unlink(name) == 0);
    reap(child);
}

RUN_CASES
