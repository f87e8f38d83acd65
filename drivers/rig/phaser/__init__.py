"""`driver: phaser`: Analog Devices' Phaser (CN0566) and its PlutoSDR, through pyadi-iio. It only listens."""
