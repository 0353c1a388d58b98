// SPDX-License-Identifier: GPL-2.0
/* A sensor with only an ACPI id, whose registers are 16 bits wide. */
#include <linux/acpi.h>

#include "sensor.h"

#define REG_VERSION	0x36

static const struct acpi_device_id suppliers[] = { { "EXMP0001" }, { } };

static int laptop_probe(struct i2c_client *client)
{
	if (!ACPI_COMPANION(&client->dev) || acpi_dev_present((const char *)suppliers[0].id, NULL, -1))
		return -ENODEV;
	switch (i2c_smbus_read_word_swapped(client, REG_VERSION)) {
	case 0x8232:
		return sensor_register(client);
	default:
		return -ENODEV;
	}
}

static const struct acpi_device_id laptop_ids[] = { { "EXMP0C02" }, { } };

static struct i2c_driver laptop_driver = {
	.driver = { .name = "laptop", .acpi_match_table = laptop_ids },
	.probe = laptop_probe,
	.remove = sensor_remove,
};
module_i2c_driver(laptop_driver);
