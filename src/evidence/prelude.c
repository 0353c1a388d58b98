#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/media.h>
#include <linux/v4l2-subdev.h>

#define UNMAPPED 16
#define SAME(now, recorded) same(#now, now, recorded)

static int differences;

static inline void say(const char *call)
{
	puts(call);
	fflush(stdout);
}

static inline int error_of(int result)
{
	return result < 0 ? errno : 0;
}

static inline void same(const char *what, long long now, long long recorded)
{
	if (now == recorded)
		return;
	printf("  differs: %s is %lld, recorded as %lld\n", what, now, recorded);
	differences++;
}

static inline void survived(int error)
{
	printf("  differs: the call returned (%s)\n", strerror(error));
	differences++;
}

static inline int has_event(int fd)
{
	struct pollfd watched = { .fd = fd, .events = POLLPRI };

	return poll(&watched, 1, 0) > 0 && (watched.revents & POLLPRI);
}

/* Node numbers change between boots, so look for the node by name before trusting the recorded path. */
static inline int open_node(const char *given, const char *name, const char *recorded)
{
	char path[256], line[128];
	glob_t found = { 0 };
	int fd, error, matches = 0;

	glob("/sys/class/video4linux/*/name", 0, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		FILE *file = fopen(found.gl_pathv[i], "r");

		if (file && fgets(line, sizeof(line), file)) {
			line[strcspn(line, "\n")] = 0;
			if (!strcmp(line, name))
				matches += sscanf(found.gl_pathv[i], "/sys/class/video4linux/%200[^/]",
						  strcpy(path, "/dev/") + 5);
		}
		if (file)
			fclose(file);
	}
	globfree(&found);
	if (!given)
		given = matches == 1 ? path : recorded;
	fd = open(given, O_RDWR | O_NONBLOCK);
	error = errno;
	if (fd < 0)
		perror(given);
	errno = error;
	return fd;
}

static inline int conclude(void)
{
	puts(differences ? "not reproduced" : "reproduced");
	return !differences;
}
