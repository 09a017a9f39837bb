#pragma once

#include <array>
#include <cmath>

#include "kernels/packed_operand.hpp"
#include "kernels/row_scores.hpp"
#include "plan/arithmetic.hpp"
#include "plan/kernel_table.hpp"

// What the steps of a search cost, and what it may spend. A wrong figure costs time, never
// accuracy.
//
// The unit of cost is one float32 multiply-add of a large matrix product. Figures marked [f] were
// fitted to whole calls of the benchmark's search suite; [c] marks a choice.
namespace sketchmul::search_rates {

// For a pair that is scored with all the others of its patch...
constexpr double patch_term = 1.2;        // [f] Each float32 of a product.
constexpr double patch_difference = 1.5;  // [f] Each float32 of a distance.
constexpr double patch_pair = 50;         // [f] Summing its lanes, and testing it.
// ...and for one that is scored on its own, and waits for memory.
constexpr double single_term = 5;    // [f]
constexpr double single_pair = 800;  // [f]

constexpr double screened_pair = 6;       // [f] Testing a pair's bound.
constexpr double shifted_term = 15;       // [f] Bringing one number into the screen's frame.
constexpr double packed_coordinate = 24;  // [f] Rounding and packing one.
constexpr double packed_row = 2000;       // [f] Working out the margin and box of a row.
constexpr double direction_pass = 8;  // [f] Finding a direction, for each number of the sample...
constexpr double direction_factor = 40;  // [f] ...and for each number of the other directions.

constexpr double offers_per_kept = 2.5;  // [f] Thresholds rise, so more pairs meet them than stay.
constexpr double mirrored_passes = 1.5;  // [f] Pairs that pass for either row, over those for one.
constexpr double filtered_screen =
    2;  // [f] A screen whose hits are mostly not allowed, over a plain one.
constexpr double pair_with_directions = 150;  // [f] The usual cost of a pair, if directions serve.

}  // namespace sketchmul::search_rates

// All are choices.
namespace sketchmul::search_limits {

constexpr double least_planned_cost = 7e7;  // A millisecond or two, of which a pilot takes a third.
constexpr double most_of_unscreened = 0.8;  // A screen must be able to save this much.
constexpr double directions_budget = 0.04;  // Of the search's cost, for finding directions.
constexpr double pilot_share = 0.02;        // Of the pairs, for the pilot's trial.
constexpr Index pilot_queries = 64;         // Rows of X in the trial.
constexpr Index most_pilot_rows = 3072;     // Of Y: half to find directions, and half to try them.
constexpr std::array<Index, 13> direction_counts{8,   16,  32,  48,  64,  96, 128,
                                                 160, 192, 256, 320, 384, 512};
constexpr Index short_run =
    128;  // Terms. In fewer, the largest sets an int8 step, which is no finer.
constexpr Index most_held_rows = 1024;  // Against so few, the other side is not worth ordering.
constexpr Index panel_bytes = Index{280} << 10U;  // What stays in the second-level cache.
constexpr Index most_panel_rows = 960;
constexpr Index scanned_rows =
    16384;  // The most in a task. Long runs of a column are read fastest.
constexpr Index least_streamed_pieces = 8;        // So that threads share the work evenly.
constexpr Index streamed_sparse_rows = 512;       // In a task.
constexpr Index most_scanned_queries = 8;         // Each takes a pass over the sparse rows.
constexpr Index entries_per_scanned_column = 32;  // So full queries are small beside the rows.
constexpr Index least_batched_rows = 3;           // That fill a register tile of scores.
constexpr double least_copied_bytes =
    128e6;                           // For a block of copies. Smaller ones are remade too often.
constexpr double block_share = 0.1;  // Of an array's bytes, for a block that is made once...
constexpr double least_block_bytes = 8e6;    // ...but enough to keep the threads busy.
constexpr double sparse_density = 0.03;      // A file whose rows are emptier is searched as sparse.
constexpr Index least_screened_rows = 512;   // In a segment of a corpus.
constexpr Index expected_neighbors = 10;     // The k that a corpus is planned for.
constexpr double corpus_codes_share = 0.35;  // Of the bytes of its rows in float32.
constexpr double estimate_headroom =
    6;  // A tolerance for distances, over the format's usual error.

}  // namespace sketchmul::search_limits

namespace sketchmul {

/// How dense rows are screened.
struct ScreenPlan {
  std::optional<IntegerFormat> format = {};  ///< Without one, every pair is scored in full.
  Index directions = 0;                      ///< Zero for the rows' own coordinates.
  /// The most coordinates that share a step. Shorter runs round more finely, and take longer.
  Index longest_run = longest_integer_run;

  Index coordinates(Index width) const { return directions > 0 ? directions : width; }
  /// The runs are of equal length.
  Index run_length(Index width) const { return integer_run(coordinates(width), longest_run); }
  Index runs(Index width) const { return ceil_div(coordinates(width), run_length(width)); }
  /// The memory for a row's codes, with each run's step and sum.
  Index row_bytes(Index width) const {
    return format ? runs(width) * (run_length(width) * (format == IntegerFormat::int8 ? 1 : 2) + 8)
                  : 0;
  }
  const IntegerKernel& kernel() const {
    return active_integer_kernel(format.value_or(IntegerFormat::int8));
  }
  /// The relative error that rounding is expected to give a row of noise.
  double usual_rounding(Index width) const {
    return RoundingForecast().step(kernel().encoding, run_length(width)) / std::sqrt(12.0);
  }
};

struct SearchCosts {
  Scoring scoring;
  Index element_bytes;

  /// One pair, scored with all the others of its patch.
  double in_patch() const {
    using namespace search_rates;
    const bool product = scoring.kind == ScoreKind::dot || is_angular(scoring.kind);
    return terms() * (product ? patch_term : patch_difference) + patch_pair;
  }

  /// One pair, scored on its own.
  double single() const { return terms() * search_rates::single_term + search_rates::single_pair; }

  /// This share of a patch's pairs takes as long one by one as all of them do together.
  double break_even_share() const { return in_patch() / single(); }

  /// One pair in the screen.
  double screened(const ScreenPlan& plan) const {
    const KernelRow& kernel =
        *active_kernel(plan.format == IntegerFormat::int8 ? Precision::int8 : Precision::int16);
    return coordinates(plan) / kernel.rate_in_runs_of(plan.run_length(scoring.width)) +
           search_rates::screened_pair;
  }

  /// Making one row ready for the screen.
  double packed(const ScreenPlan& plan) const {
    return static_cast<double>(scoring.width) *
               (search_rates::shifted_term + static_cast<double>(plan.directions)) +
           coordinates(plan) * search_rates::packed_coordinate + search_rates::packed_row;
  }

  /// Whether a screen could repay packing so many rows, if it let nothing through.
  bool may_screen(const ScreenPlan& plan, double pairs, double rows) const {
    return scoring.width > 0 && pairs * screened(plan) + rows * packed(plan) <
                                    search_limits::most_of_unscreened * pairs * in_patch();
  }

 private:
  double terms() const { return static_cast<double>(scoring.width * element_bytes) / 4; }
  double coordinates(const ScreenPlan& plan) const {
    return static_cast<double>(plan.coordinates(scoring.width));
  }
};

}  // namespace sketchmul
