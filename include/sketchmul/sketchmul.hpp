#pragma once

#include "sketchmul/error.hpp"
#include "sketchmul/product.hpp"
#include "sketchmul/version.hpp"
