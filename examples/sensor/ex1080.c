// SPDX-License-Identifier: GPL-2.0
/* A driver for the EX1080, a made-up raw sensor with a full and a binned mode. */
#include <linux/clk.h>
#include <linux/gpio/consumer.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/pm_runtime.h>
#include <linux/regulator/consumer.h>
#include <media/v4l2-cci.h>
#include <media/v4l2-ctrls.h>
#include <media/v4l2-event.h>
#include <media/v4l2-fwnode.h>
#include <media/v4l2-subdev.h>

#define REG_CHIP_ID		CCI_REG16(0x0016)
#define REG_STREAM		CCI_REG8(0x0100)
#define REG_EXPOSURE		CCI_REG16(0x0202)
#define REG_GAIN		CCI_REG16(0x0204)
#define REG_BLANK_LINES		CCI_REG16(0x0340)
#define REG_BINNING		CCI_REG8(0x0900)

#define CHIP_ID			0x1080
#define BUS_CODE		MEDIA_BUS_FMT_SRGGB10_1X10
#define PIXEL_RATE		144000000
#define HBLANK			280
#define VBLANK_MIN		45
#define EXPOSURE_MARGIN		4

static const s64 link_frequency = 360000000;
static const struct v4l2_rect pixel_array = { 0, 0, 1920, 1080 };
static const struct v4l2_area modes[] = { { 1920, 1080 }, { 960, 540 } };

struct ex1080 {
	struct v4l2_subdev sd;
	struct media_pad pad;
	struct regmap *regmap;
	struct regulator *supply;
	struct clk *clock;
	struct gpio_desc *reset;
	struct v4l2_ctrl_handler controls;
	struct v4l2_ctrl *exposure;
	struct v4l2_ctrl *vblank;
};

static struct ex1080 *to_ex1080(struct v4l2_subdev *sd)
{
	return container_of(sd, struct ex1080, sd);
}

static int ex1080_limit_exposure(struct ex1080 *sensor, u32 height)
{
	u32 max = height + sensor->vblank->val - EXPOSURE_MARGIN;

	return __v4l2_ctrl_modify_range(sensor->exposure, 1, max, 1, 500);
}

static int ex1080_write_control(struct ex1080 *sensor, struct v4l2_ctrl *ctrl)
{
	switch (ctrl->id) {
	case V4L2_CID_EXPOSURE:
		return cci_write(sensor->regmap, REG_EXPOSURE, ctrl->val, NULL);
	case V4L2_CID_ANALOGUE_GAIN:
		return cci_write(sensor->regmap, REG_GAIN, ctrl->val, NULL);
	case V4L2_CID_VBLANK:
		return cci_write(sensor->regmap, REG_BLANK_LINES, ctrl->val, NULL);
	}
	return -EINVAL;
}

static int ex1080_set_control(struct v4l2_ctrl *ctrl)
{
	struct ex1080 *sensor = container_of(ctrl->handler, struct ex1080, controls);
	struct v4l2_subdev_state *state = v4l2_subdev_get_locked_active_state(&sensor->sd);
	int ret = 0;

	if (ctrl->id == V4L2_CID_VBLANK)
		ret = ex1080_limit_exposure(sensor, v4l2_subdev_state_get_format(state, 0)->height);
	/* A chip that is off gets the value at the next start. */
	if (ret || pm_runtime_get_if_in_use(sensor->sd.dev) <= 0)
		return ret;
	ret = ex1080_write_control(sensor, ctrl);
	pm_runtime_put(sensor->sd.dev);
	return ret;
}

static const struct v4l2_ctrl_ops ex1080_control_ops = { .s_ctrl = ex1080_set_control };

static int ex1080_enum_code(struct v4l2_subdev *sd, struct v4l2_subdev_state *state,
			    struct v4l2_subdev_mbus_code_enum *code)
{
	code->code = BUS_CODE;
	return code->index ? -EINVAL : 0;
}

static int ex1080_enum_size(struct v4l2_subdev *sd, struct v4l2_subdev_state *state,
			    struct v4l2_subdev_frame_size_enum *size)
{
	if (size->code != BUS_CODE || size->index >= ARRAY_SIZE(modes))
		return -EINVAL;
	size->min_width = size->max_width = modes[size->index].width;
	size->min_height = size->max_height = modes[size->index].height;
	return 0;
}

static struct v4l2_mbus_framefmt ex1080_format(const struct v4l2_area *mode)
{
	return (struct v4l2_mbus_framefmt) {
		.width = mode->width,
		.height = mode->height,
		.code = BUS_CODE,
		.field = V4L2_FIELD_NONE,
		.colorspace = V4L2_COLORSPACE_RAW,
		.ycbcr_enc = V4L2_YCBCR_ENC_601,
		.quantization = V4L2_QUANTIZATION_FULL_RANGE,
		.xfer_func = V4L2_XFER_FUNC_NONE,
	};
}

static int ex1080_set_format(struct v4l2_subdev *sd, struct v4l2_subdev_state *state,
			     struct v4l2_subdev_format *request)
{
	const struct v4l2_area *mode = v4l2_find_nearest_size(
		modes, ARRAY_SIZE(modes), width, height,
		request->format.width, request->format.height);
	bool active = request->which == V4L2_SUBDEV_FORMAT_ACTIVE;

	if (active && v4l2_subdev_is_streaming(sd))
		return -EBUSY;
	request->format = ex1080_format(mode);
	*v4l2_subdev_state_get_format(state, 0) = request->format;
	return active ? ex1080_limit_exposure(to_ex1080(sd), mode->height) : 0;
}

static int ex1080_get_selection(struct v4l2_subdev *sd, struct v4l2_subdev_state *state,
				struct v4l2_subdev_selection *selection)
{
	switch (selection->target) {
	case V4L2_SEL_TGT_CROP:
	case V4L2_SEL_TGT_CROP_DEFAULT:
	case V4L2_SEL_TGT_CROP_BOUNDS:
	case V4L2_SEL_TGT_NATIVE_SIZE:
		selection->r = pixel_array;
		return 0;
	}
	return -EINVAL;
}

static int ex1080_init_state(struct v4l2_subdev *sd, struct v4l2_subdev_state *state)
{
	*v4l2_subdev_state_get_format(state, 0) = ex1080_format(&modes[0]);
	return 0;
}

static int ex1080_start(struct ex1080 *sensor, struct v4l2_subdev_state *state)
{
	bool binned = v4l2_subdev_state_get_format(state, 0)->width < pixel_array.width;
	int ret = pm_runtime_resume_and_get(sensor->sd.dev);

	if (ret)
		return ret;
	ret = __v4l2_ctrl_handler_setup(&sensor->controls);
	cci_write(sensor->regmap, REG_BINNING, binned, &ret);
	cci_write(sensor->regmap, REG_STREAM, 1, &ret);
	if (ret)
		pm_runtime_put(sensor->sd.dev);
	return ret;
}

static int ex1080_stop(struct ex1080 *sensor)
{
	int ret = cci_write(sensor->regmap, REG_STREAM, 0, NULL);

	pm_runtime_put(sensor->sd.dev);
	return ret;
}

static int ex1080_set_stream(struct v4l2_subdev *sd, int enable)
{
	struct v4l2_subdev_state *state = v4l2_subdev_lock_and_get_active_state(sd);
	int ret = enable ? ex1080_start(to_ex1080(sd), state) : ex1080_stop(to_ex1080(sd));

	v4l2_subdev_unlock_state(state);
	return ret;
}

static const struct v4l2_subdev_core_ops ex1080_core_ops = {
	.subscribe_event = v4l2_ctrl_subdev_subscribe_event,
	.unsubscribe_event = v4l2_event_subdev_unsubscribe,
};

static const struct v4l2_subdev_video_ops ex1080_video_ops = { .s_stream = ex1080_set_stream };

static const struct v4l2_subdev_pad_ops ex1080_pad_ops = {
	.enum_mbus_code = ex1080_enum_code,
	.enum_frame_size = ex1080_enum_size,
	.get_fmt = v4l2_subdev_get_fmt,
	.set_fmt = ex1080_set_format,
	.get_selection = ex1080_get_selection,
};

static const struct v4l2_subdev_ops ex1080_ops = {
	.core = &ex1080_core_ops,
	.video = &ex1080_video_ops,
	.pad = &ex1080_pad_ops,
};

static const struct v4l2_subdev_internal_ops ex1080_internal_ops = {
	.init_state = ex1080_init_state,
};

static int ex1080_init_controls(struct ex1080 *sensor, struct device *dev)
{
	const struct v4l2_ctrl_ops *ops = &ex1080_control_ops;
	struct v4l2_ctrl_handler *controls = &sensor->controls;
	struct v4l2_fwnode_device_properties mounting;
	struct v4l2_ctrl *hblank, *frequency;
	int ret = v4l2_fwnode_device_parse(dev, &mounting);

	if (ret)
		return ret;
	v4l2_ctrl_handler_init(controls, 8);
	sensor->exposure = v4l2_ctrl_new_std(controls, ops, V4L2_CID_EXPOSURE, 1,
					     modes[0].height + VBLANK_MIN - EXPOSURE_MARGIN, 1, 500);
	sensor->vblank = v4l2_ctrl_new_std(controls, ops, V4L2_CID_VBLANK,
					   VBLANK_MIN, 60000, 1, VBLANK_MIN);
	v4l2_ctrl_new_std(controls, ops, V4L2_CID_ANALOGUE_GAIN, 16, 256, 1, 16);
	v4l2_ctrl_new_std(controls, NULL, V4L2_CID_PIXEL_RATE, PIXEL_RATE, PIXEL_RATE, 1, PIXEL_RATE);
	hblank = v4l2_ctrl_new_std(controls, NULL, V4L2_CID_HBLANK, HBLANK, HBLANK, 1, HBLANK);
	frequency = v4l2_ctrl_new_int_menu(controls, NULL, V4L2_CID_LINK_FREQ, 0, 0, &link_frequency);
	v4l2_ctrl_new_fwnode_properties(controls, NULL, &mounting);
	if (controls->error)
		return controls->error;
	hblank->flags |= V4L2_CTRL_FLAG_READ_ONLY;
	frequency->flags |= V4L2_CTRL_FLAG_READ_ONLY;
	sensor->sd.ctrl_handler = controls;
	sensor->sd.state_lock = controls->lock;
	return 0;
}

static int ex1080_power_on(struct device *dev)
{
	struct ex1080 *sensor = to_ex1080(dev_get_drvdata(dev));
	int ret = regulator_enable(sensor->supply);

	if (ret)
		return ret;
	ret = clk_prepare_enable(sensor->clock);
	if (ret) {
		regulator_disable(sensor->supply);
		return ret;
	}
	gpiod_set_value_cansleep(sensor->reset, 0);
	return 0;
}

static int ex1080_power_off(struct device *dev)
{
	struct ex1080 *sensor = to_ex1080(dev_get_drvdata(dev));

	gpiod_set_value_cansleep(sensor->reset, 1);
	clk_disable_unprepare(sensor->clock);
	return regulator_disable(sensor->supply);
}

static int ex1080_get_resources(struct ex1080 *sensor, struct device *dev)
{
	sensor->supply = devm_regulator_get(dev, "vdd");
	if (IS_ERR(sensor->supply))
		return dev_err_probe(dev, PTR_ERR(sensor->supply), "no supply\n");
	sensor->clock = devm_clk_get(dev, NULL);
	if (IS_ERR(sensor->clock))
		return dev_err_probe(dev, PTR_ERR(sensor->clock), "no clock\n");
	sensor->reset = devm_gpiod_get(dev, "reset", GPIOD_OUT_HIGH);
	if (IS_ERR(sensor->reset))
		return dev_err_probe(dev, PTR_ERR(sensor->reset), "no reset GPIO\n");
	return 0;
}

static int ex1080_identify(struct ex1080 *sensor, struct device *dev)
{
	u64 id;
	int ret = pm_runtime_resume_and_get(dev);

	if (ret)
		return ret;
	ret = cci_read(sensor->regmap, REG_CHIP_ID, &id, NULL);
	pm_runtime_put_sync(dev);
	if (!ret && id != CHIP_ID)
		return dev_err_probe(dev, -ENODEV, "chip id is %04llx, not %04x\n", id, CHIP_ID);
	return ret;
}

static void ex1080_release(struct ex1080 *sensor)
{
	v4l2_subdev_cleanup(&sensor->sd);
	media_entity_cleanup(&sensor->sd.entity);
	v4l2_ctrl_handler_free(&sensor->controls);
}

static int ex1080_probe(struct i2c_client *client)
{
	struct device *dev = &client->dev;
	struct ex1080 *sensor = devm_kzalloc(dev, sizeof(*sensor), GFP_KERNEL);
	int ret;

	if (!sensor)
		return -ENOMEM;
	sensor->regmap = devm_cci_regmap_init_i2c(client, 16);
	if (IS_ERR(sensor->regmap))
		return PTR_ERR(sensor->regmap);
	v4l2_i2c_subdev_init(&sensor->sd, client, &ex1080_ops);
	sensor->sd.internal_ops = &ex1080_internal_ops;
	sensor->sd.flags |= V4L2_SUBDEV_FL_HAS_DEVNODE | V4L2_SUBDEV_FL_HAS_EVENTS;
	sensor->sd.entity.function = MEDIA_ENT_F_CAM_SENSOR;
	sensor->pad.flags = MEDIA_PAD_FL_SOURCE;

	ret = ex1080_get_resources(sensor, dev) ?:
	      devm_pm_runtime_enable(dev) ?:
	      ex1080_identify(sensor, dev) ?:
	      ex1080_init_controls(sensor, dev) ?:
	      media_entity_pads_init(&sensor->sd.entity, 1, &sensor->pad) ?:
	      v4l2_subdev_init_finalize(&sensor->sd) ?:
	      v4l2_async_register_subdev_sensor(&sensor->sd);
	if (ret)
		ex1080_release(sensor);
	return ret;
}

static void ex1080_remove(struct i2c_client *client)
{
	struct v4l2_subdev *sd = i2c_get_clientdata(client);

	v4l2_async_unregister_subdev(sd);
	ex1080_release(to_ex1080(sd));
}

static const struct of_device_id ex1080_of_match[] = {
	{ .compatible = "example,ex1080" },
	{ }
};
MODULE_DEVICE_TABLE(of, ex1080_of_match);

static const struct dev_pm_ops ex1080_pm_ops = {
	RUNTIME_PM_OPS(ex1080_power_off, ex1080_power_on, NULL)
};

static struct i2c_driver ex1080_driver = {
	.driver = { .name = "ex1080", .of_match_table = ex1080_of_match, .pm = &ex1080_pm_ops },
	.probe = ex1080_probe,
	.remove = ex1080_remove,
};
module_i2c_driver(ex1080_driver);

MODULE_DESCRIPTION("Example camera sensor driver");
MODULE_LICENSE("GPL");
