/* SPDX-License-Identifier: GPL-2.0 */
/* What the made-up sensors here share: a sub-device with one pad and no operations. */
#include <linux/clk.h>
#include <linux/gpio/consumer.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/units.h>
#include <media/v4l2-fwnode.h>
#include <media/v4l2-subdev.h>

struct sensor {
	struct v4l2_subdev sd;
	struct media_pad pad;
};

static int sensor_register(struct i2c_client *client)
{
	static const struct v4l2_subdev_ops ops;
	struct sensor *sensor = devm_kzalloc(&client->dev, sizeof(*sensor), GFP_KERNEL);

	if (!sensor)
		return -ENOMEM;
	v4l2_i2c_subdev_init(&sensor->sd, client, &ops);
	sensor->sd.flags |= V4L2_SUBDEV_FL_HAS_DEVNODE;
	sensor->sd.entity.function = MEDIA_ENT_F_CAM_SENSOR;
	sensor->pad.flags = MEDIA_PAD_FL_SOURCE;
	return media_entity_pads_init(&sensor->sd.entity, 1, &sensor->pad) ?:
	       v4l2_async_register_subdev(&sensor->sd);
}

static void sensor_remove(struct i2c_client *client)
{
	v4l2_async_unregister_subdev(i2c_get_clientdata(client));
}

MODULE_DESCRIPTION("A made-up sensor");
MODULE_LICENSE("GPL");
