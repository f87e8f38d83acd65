"""`driver: phaser`: Analog Devices' Phaser (CN0566) and its PlutoSDR, through pyadi-iio. It only listens.

It may import the rest of `drivers`. docs/phaser.md is the walk-through.
"""
