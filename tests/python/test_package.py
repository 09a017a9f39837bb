from importlib.metadata import version

import sketchmul as sm


def test_the_extension_and_the_package_agree_on_the_version():
    assert sm.__version__ == version("sketchmul")
