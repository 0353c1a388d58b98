// SPDX-License-Identifier: GPL-2.0
/* A sensor that wants an id, and then an answer that none of its constants is. */
#include "sensor.h"

#define REG_ID		0x01
#define REG_ANSWER	0x02

static int riddle_probe(struct i2c_client *client)
{
	int answer;

	if (i2c_smbus_read_byte_data(client, REG_ID) != 0x5a)
		return -ENODEV;
	answer = i2c_smbus_read_byte_data(client, REG_ANSWER);
	if (answer * answer != 1764)
		return dev_err_probe(&client->dev, -EINVAL, "that is not the answer\n");
	return sensor_register(client);
}

static const struct of_device_id riddle_ids[] = { { .compatible = "example,riddle" }, { } };

static struct i2c_driver riddle_driver = {
	.driver = { .name = "riddle", .of_match_table = riddle_ids },
	.probe = riddle_probe,
	.remove = sensor_remove,
};
module_i2c_driver(riddle_driver);
