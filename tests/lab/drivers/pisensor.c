// SPDX-License-Identifier: GPL-2.0
/*
 * A made-up sensor in the style of Raspberry Pi's kernel: a second source pad carries
 * embedded data, under a bus code that mainline does not have. It reads no register.
 *
 * It is sound unless the parameter "fault" says otherwise. A file that includes this one
 * may define NAME, which is the driver's name and I2C id, and WIDTH.
 */
#include <linux/delay.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/pm_runtime.h>
#include <media/v4l2-subdev.h>

#ifndef NAME
#define NAME "pisensor"
#endif
#ifndef WIDTH
#define WIDTH 640
#endif

static char *fault = "";
module_param(fault, charp, 0444);
MODULE_PARM_DESC(fault, "Any of probe-oops probe-hang try-oops active-panic active-freeze size-hang");

enum { IMAGE_PAD, DATA_PAD, PADS };

struct sensor {
	struct v4l2_subdev sd;
	struct media_pad pads[PADS];
};

static bool has(const char *name)
{
	return strstr(fault, name);
}

static void oops_if(const char *name)
{
	int *volatile nowhere = NULL;

	if (has(name))
		*nowhere = 0;
}

static void hang_if(const char *name)
{
	while (has(name))
		ssleep(1000);
}

static void halt_cpu(void *unused)
{
	for (;;)
		halt();
}

static void fail_to_switch(void)
{
	if (has("active-panic"))
		panic("no such mode");
	if (has("active-freeze"))
		on_each_cpu(halt_cpu, NULL, 0);
}

static struct v4l2_mbus_framefmt format_of(unsigned int pad)
{
	if (pad == DATA_PAD)
		return (struct v4l2_mbus_framefmt) {
			.width = 16384, .height = 1, .code = MEDIA_BUS_FMT_SENSOR_DATA,
			.field = V4L2_FIELD_NONE,
		};
	return (struct v4l2_mbus_framefmt) {
		.width = WIDTH, .height = 480, .code = MEDIA_BUS_FMT_SRGGB10_1X10,
		.field = V4L2_FIELD_NONE, .colorspace = V4L2_COLORSPACE_RAW,
		.ycbcr_enc = V4L2_YCBCR_ENC_601, .quantization = V4L2_QUANTIZATION_FULL_RANGE,
		.xfer_func = V4L2_XFER_FUNC_NONE,
	};
}

static int sensor_enum_code(struct v4l2_subdev *sd, struct v4l2_subdev_state *state,
			    struct v4l2_subdev_mbus_code_enum *code)
{
	code->code = format_of(code->pad).code;
	return code->index ? -EINVAL : 0;
}

static int sensor_enum_size(struct v4l2_subdev *sd, struct v4l2_subdev_state *state,
			    struct v4l2_subdev_frame_size_enum *size)
{
	struct v4l2_mbus_framefmt format = format_of(size->pad);

	if (size->pad == DATA_PAD && size->which == V4L2_SUBDEV_FORMAT_TRY)
		hang_if("size-hang");
	if (size->index || size->code != format.code)
		return -EINVAL;
	size->min_width = size->max_width = format.width;
	size->min_height = size->max_height = format.height;
	return 0;
}

static int sensor_set_format(struct v4l2_subdev *sd, struct v4l2_subdev_state *state,
			     struct v4l2_subdev_format *request)
{
	if (request->pad == IMAGE_PAD && request->which == V4L2_SUBDEV_FORMAT_TRY)
		oops_if("try-oops");
	else if (request->pad == IMAGE_PAD && request->format.width != WIDTH)
		fail_to_switch();
	request->format = format_of(request->pad);
	return 0;
}

static int sensor_get_selection(struct v4l2_subdev *sd, struct v4l2_subdev_state *state,
				struct v4l2_subdev_selection *selection)
{
	if (selection->pad != IMAGE_PAD || selection->target > V4L2_SEL_TGT_NATIVE_SIZE)
		return -EINVAL;
	selection->r = (struct v4l2_rect) { 0, 0, WIDTH, 480 };
	return 0;
}

static int sensor_init_state(struct v4l2_subdev *sd, struct v4l2_subdev_state *state)
{
	*v4l2_subdev_state_get_format(state, IMAGE_PAD) = format_of(IMAGE_PAD);
	*v4l2_subdev_state_get_format(state, DATA_PAD) = format_of(DATA_PAD);
	return 0;
}

static const struct v4l2_subdev_pad_ops sensor_pad_ops = {
	.enum_mbus_code = sensor_enum_code,
	.enum_frame_size = sensor_enum_size,
	.get_fmt = v4l2_subdev_get_fmt,
	.set_fmt = sensor_set_format,
	.get_selection = sensor_get_selection,
};

static const struct v4l2_subdev_ops sensor_ops = { .pad = &sensor_pad_ops };
static const struct v4l2_subdev_internal_ops sensor_internal_ops = { .init_state = sensor_init_state };

static int sensor_probe(struct i2c_client *client)
{
	struct sensor *sensor = devm_kzalloc(&client->dev, sizeof(*sensor), GFP_KERNEL);

	if (!sensor)
		return -ENOMEM;
	oops_if("probe-oops");
	hang_if("probe-hang");
	v4l2_i2c_subdev_init(&sensor->sd, client, &sensor_ops);
	sensor->sd.internal_ops = &sensor_internal_ops;
	sensor->sd.flags |= V4L2_SUBDEV_FL_HAS_DEVNODE;
	sensor->sd.entity.function = MEDIA_ENT_F_CAM_SENSOR;
	sensor->pads[IMAGE_PAD].flags = sensor->pads[DATA_PAD].flags = MEDIA_PAD_FL_SOURCE;
	return devm_pm_runtime_enable(&client->dev) ?:
	       media_entity_pads_init(&sensor->sd.entity, PADS, sensor->pads) ?:
	       v4l2_subdev_init_finalize(&sensor->sd) ?:
	       v4l2_async_register_subdev(&sensor->sd);
}

static void sensor_remove(struct i2c_client *client)
{
	struct v4l2_subdev *sd = i2c_get_clientdata(client);

	v4l2_async_unregister_subdev(sd);
	v4l2_subdev_cleanup(sd);
	media_entity_cleanup(&sd->entity);
}

static const struct i2c_device_id sensor_ids[] = { { NAME }, { } };
MODULE_DEVICE_TABLE(i2c, sensor_ids);

static struct i2c_driver sensor_driver = {
	.driver.name = NAME,
	.id_table = sensor_ids,
	.probe = sensor_probe,
	.remove = sensor_remove,
};
module_i2c_driver(sensor_driver);

MODULE_DESCRIPTION("A sensor with an embedded data pad, for tests");
MODULE_LICENSE("GPL");
