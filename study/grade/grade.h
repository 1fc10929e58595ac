/* Grading is a batch with a job for each student and test case. Every job runs in a private folder
 * (study/batch/batch.h), which is its sandbox, and so sees neither an expected output nor another
 * student's files.
 *
 * A submission is a JSON object, whose strings may hold any bytes:
 *
 *     student   the name
 *     id        the number that Moodle or Canvas has for it, or empty
 *     files     by relative path, the path of each original; the teacher's are added to them
 *     problem   why it cannot be run; otherwise absent, and there are
 *     folder    the relative path of the folder in which it runs
 *     sources   the program and then the files that it is built with, relative to that folder
 *     jobs      its job specifications, in the order of the cases */
#ifndef STUDY_GRADE_GRADE_H
#define STUDY_GRADE_GRADE_H

#include "study/batch/batch.h"

/* submissions.c: those in a folder, in order of name. `ignored` has the real paths of things there
 * that are no submission. Fatal if there is none. */
json_t *submissions_find(const char *folder, const json_t *ignored);
/* Adds the files of a folder, or one file, to such an object. Gives the problem if they are too
 * many, for the caller to free. */
char *files_gather(json_t *files, const char *path, const char *name);

/* program.c: decides what to build, and sets `problem`, or `folder` and `sources`. `pattern` is
 * that of -grade:main, or null. */
void submission_choose_program(json_t *submission, const char *pattern, json_t *teachers_files);

/* cases.c: a job specification with no program for each test case. It also has `points`. */
json_t *cases_plan(struct job *job);

/* marks.c: prints the marks, writes their files, and returns the exit status. */
int marks_publish(const struct batch *batch, const json_t *submissions, const json_t *cases,
                  const char *folder);

#endif
