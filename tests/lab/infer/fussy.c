// SPDX-License-Identifier: GPL-2.0
/*
 * A sensor with only an I2C id, which checks everything and never names what it wants. Its
 * id is spread over two registers, low byte first, and it has a second chip beside it.
 */
#include "sensor.h"

#define MHZ(n)		((n) * HZ_PER_MHZ)
#define REG_ID_LOW	0x0a
#define REG_ID_HIGH	0x0b
#define REG_STATUS	0x20
#define STATUS_READY	BIT(6)
#define CHIP_ID		0x71c3

static const s64 link_frequencies[] = { MHZ(891) / 2, MHZ(297) };

static int check_bus(struct device *dev)
{
	struct v4l2_fwnode_endpoint bus = { .bus_type = V4L2_MBUS_CSI2_DPHY };
	struct fwnode_handle *endpoint = fwnode_graph_get_next_endpoint(dev_fwnode(dev), NULL);
	int ret = v4l2_fwnode_endpoint_alloc_parse(endpoint, &bus);

	fwnode_handle_put(endpoint);
	if (ret)
		return ret;
	if (bus.bus.mipi_csi2.num_data_lanes > 1)
		ret = dev_err_probe(dev, -EINVAL, "too many lanes\n");
	else if (bus.nr_of_link_frequencies != 1 || bus.link_frequencies[0] != link_frequencies[1])
		ret = dev_err_probe(dev, -EINVAL, "wrong link frequency\n");
	v4l2_fwnode_endpoint_free(&bus);
	return ret;
}

static int identify(struct i2c_client *client)
{
	int low = i2c_smbus_read_byte_data(client, REG_ID_LOW);
	int high = i2c_smbus_read_byte_data(client, REG_ID_HIGH);

	if ((high << 8 | low) != CHIP_ID)
		return -ENODEV;
	return i2c_smbus_read_byte_data(client, REG_STATUS) & STATUS_READY ? 0 : -EBUSY;
}

static int fussy_probe(struct i2c_client *client)
{
	struct device *dev = &client->dev;
	struct clk *clock = devm_clk_get(dev, "pulse");
	struct i2c_client *memory;

	if (IS_ERR(clock) || IS_ERR(devm_gpiod_get(dev, "wake", GPIOD_OUT_LOW)))
		return -ENODEV;
	if (clk_get_rate(clock) != MHZ(13))
		return -EINVAL;
	memory = devm_i2c_new_dummy_device(dev, client->adapter, 0x50);
	if (IS_ERR(memory))
		return PTR_ERR(memory);
	return check_bus(dev) ?: identify(client) ?: i2c_smbus_write_byte_data(memory, 0, 1) ?:
	       sensor_register(client);
}

static const struct i2c_device_id fussy_ids[] = { { "fussy" }, { } };

static struct i2c_driver fussy_driver = {
	.driver.name = "fussy",
	.id_table = fussy_ids,
	.probe = fussy_probe,
	.remove = sensor_remove,
};
module_i2c_driver(fussy_driver);
