
static int doubts, held_back;

/* The buffers fit the frames only while these answers are the recorded ones. */
static inline long long premise(long long now, long long recorded)
{
	doubts += now != recorded;
	return now;
}

static inline int start(int fd, __u32 *type, int was_refused)
{
	if (doubts) {
		puts("  not made: the pipeline is not as recorded, so a frame might not fit its buffer");
		held_back |= !differences;
		errno = ECANCELED;
		return -1;
	}
	if (ioctl(fd, VIDIOC_STREAMON, type) < 0)
		return -1;
	/* The calls that follow were recorded on an idle pipeline. */
	if (was_refused)
		ioctl(fd, VIDIOC_STREAMOFF, type);
	return 0;
}
