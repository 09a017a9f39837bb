#pragma once

#include "sketchmul/accumulator.hpp"
#include "sketchmul/cur.hpp"
#include "sketchmul/diagnose.hpp"
#include "sketchmul/error.hpp"
#include "sketchmul/file.hpp"
#include "sketchmul/leverage.hpp"
#include "sketchmul/lstsq.hpp"
#include "sketchmul/product.hpp"
#include "sketchmul/sampling.hpp"
#include "sketchmul/sketch.hpp"
#include "sketchmul/svd.hpp"
#include "sketchmul/version.hpp"
