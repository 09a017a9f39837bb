#pragma once

// Every figure that a plan rests on, but for the kernels' own, which are in kernel_table.
// A wrong one costs time, never accuracy.
//
// The unit of cost is the time of one floating-point operation inside a large BLAS product in the
// caller's precision, so no plan depends on a stopwatch. `make rates` measures those marked [m] on
// the machine at hand; they are from Zen 3 and Skylake. Those marked [f] were fitted to whole calls
// of the benchmark on the same machines, and those marked [c] are choices.
namespace sketchmul::rates {

// For each number of the input.
constexpr double read = 36;                 // [m] From memory.
constexpr double pass = 20;                 // [m] The fused pass, without its directions.
constexpr double pass_direction = 5.2;      // [m] Each direction of the pass.
constexpr double gather = 90;               // [m] Fetching a term, mapping it and weighing it.
constexpr double scattered_gather = 400;    // [m] The same where its numbers lie far apart.
constexpr double subtract_direction = 2.5;  // [m] Each direction taken from a term as it loads.
constexpr double lanczos = 420;             // [m] Bounding the top eigenvalue of a presample.
constexpr double probe_pass = 30;           // [m] A pass of probes, without the probes.
constexpr double probe = 5.8;          // [m] Each probe in float64, for each side it stands on.
constexpr double holdout = 400;        // [f] Forecasting from a term of the pilot.
constexpr double mix_direction = 2.4;  // [f] Each direction into which a short sum is mixed.
constexpr double peaks = 14;  // [f] Finding a term's largest scaled number, and the columns' sums.
constexpr double pack_integer = 40;  // [m] Rounding it to an integer, and packing it.
constexpr double pack_float = 25;  // [f] The same in float32, with the sum of its column's squares.

// In a product by nonzeros.
constexpr double nonzero = 2500;     // [f] Sorting and weighing one.
constexpr double sparse_pair = 100;  // [f] Multiplying it by another.
constexpr double dense_pair = 25;    // [f] Multiplying it by a number of a dense matrix.

// In one pass of a sparse matrix over a dense one, and in the dense pass that it must beat.
constexpr double streamed_nonzero = 300;  // [f] Fetching one.
constexpr double streamed_pair = 8;       // [f] Multiplying it by a number of the dense matrix.
constexpr double dense_number = 40;       // [f] Each number of the dense pass.

// In an exact product of whole numbers.
constexpr double whole_number = 40;  // [f] Checking and packing one.
constexpr double whole_call = 2e6;   // [f] Setting out.

// For each entry of the result.
constexpr double judge = 40;    // [m] Its norm and its probing, without the probes.
constexpr double revisit = 40;  // [f] Adding to it once more.

// For each number of a direction or of a probe.
constexpr double normal_number = 1500;  // [m] Drawing it.
constexpr double fit = 200;             // [f] The model of a deflation...
constexpr double fit_direction = 25;    // [f] ...and more for each direction.
constexpr double train = 600;           // [f] The orthonormal bases of a pilot's stage...
constexpr double train_direction = 60;  // [f] ...and more for each direction.

// Once.
constexpr double eigensystem = 150;    // [m] Times the cube of its size.
constexpr double weigh = 3000;         // [f] Bounding, counting and drawing one term...
constexpr double weigh_square = 8;     // [f] ...and more for each pair of its directions.
constexpr double call = 2e7;           // [f] A pass or a stage, however small.
constexpr double narrow_call = 1e7;    // [f] Planning a narrow product, and making room for it.
constexpr double cluster_round = 2e9;  // [f] The same through Dask's scheduler.

}  // namespace sketchmul::rates

// What a plan expects of data that it has not seen.
namespace sketchmul::expected {

constexpr double candidates_per_sample = 1.3;    // [f] Ceilings exceed true weights by this much.
constexpr double top_over_concentration = 0.45;  // [f] λ/m over the concentration of the terms.
constexpr double lanczos_excess = 1.15;          // [f] Its ceiling over the true eigenvalue.
constexpr double presample_noise =
    0.7;  // [f] The root of λ/m in a presample of N terms gains this/√N.
constexpr double variance_excess = 6;  // [f] Of the bound on σ², in its standard deviations.
constexpr double jump = 0.7;           // [f] The bound's part that is linear in τ, over x·τ.
constexpr double rescaling = 1.5;  // [f] A unit diagonal's change, over the error times ‖C‖/trace.
constexpr double magnitude_over_mass = 8;         // [f] Of the worst case of the pass's rounding.
constexpr double worst_over_true_rounding = 100;  // [f] Seldom less.
constexpr double coherence_decay = 0.3;   // [f] The power by which it falls with the directions.
constexpr double power_law_excess = 0.9;  // [f] More training also improves the known directions.
constexpr double uneven_rounding = 8;     // [f] Over its side, the top share of a rounding error.
constexpr double float32_error = 2e-7;    // [f] The relative error of a typical run in float32.
constexpr double uneven_runs = 1.03;  // [f] What Cauchy–Schwarz over the runs adds to a bound.
constexpr double uneven_entry = 1.3;  // [f] The same for the worst entry, where rows are sorted.
constexpr double deflation_entry =
    24;  // [f] What deflating adds to an entry's bound, over γ of its sums.
constexpr double diagonal_entry =
    1.2;  // [f] The bound on a Gram matrix's entries, over a product's.
constexpr double peaky_entry =
    1.5;  // [f] That for a column of one number, over its deviations in steps.
constexpr double diagonal_overhang =
    1.2;                               // [f] In blocks: what tiles multiply beyond a triangle...
constexpr double edge_overhang = 0.5;  // [c] ...and beyond the edge of a rectangle.
constexpr double direction_spread =
    1.6;  // [f] The top of the rounding error's spectrum, over its scale.
constexpr double worst_column = 0.7;  // [f] The excess of the largest step of a run, among columns.
constexpr double worst_variance =
    1.2;  // [f] The largest among columns, over the pilot's 64th part.
constexpr double before_rescaling = 0.6;  // [c] Of rtol, for entries before a unit diagonal.
constexpr double outlier_room = 0.7;      // [c] Of the largest number that a column could bear.
constexpr double measured_excess = 1.15;  // [c] Room for a forecast that probes must confirm.
constexpr double unseen_tails =
    1.5;  // [c] The peaks of terms without a pilot, over those of noise.
constexpr double least_eigenvalue = 0.004;  // [f] Over the mean one, for correlated columns...
constexpr double least_of_noise = 0.1;      // [c] ...and for others.
constexpr double direction_margin = 2.5;    // [f] The bound from two powers, over the true error.
constexpr double sample_margin = 1.02;      // [c] Room for a sample that errs more than its mean...
constexpr double few_margin = 0.4;  // [c] ...and more for few terms, or few directions among them.
constexpr double count_margin = 1.3;  // [c] The same for the count of a sample, in its deviations.
constexpr double residual_norm = 0.85;   // [c] What is believed of a pilot's guess at it.
constexpr double dropped_excess = 1.05;  // [c] Room for a forecast from a few columns.

}  // namespace sketchmul::expected

// What a plan may spend. All are choices.
namespace sketchmul::limits {

constexpr double most_of_exact = 0.88;  // An approximation must promise to save this much.
constexpr double first_stage = 0.03;    // Of the exact cost, for a pilot that may find nothing.
constexpr double hopeful_stage = 0.08;  // The same for its first directions, on correlated terms...
constexpr double hopeless_stage = 0.005;  // ...and on others.
constexpr double correlated = 0.08;       // The concentration that divides the two.
constexpr double small_bet = 0.02;  // Of the best plan's cost, for a stage that may find a floor.
constexpr double most_samples = 0.95;         // Of the terms, when sampling is forced.
constexpr double most_probed_samples = 0.75;  // Of the terms, for a sample that probes judge.
constexpr double least_float32_rtol = 1e-3;   // Below it, the worst case of float32 takes much.
constexpr double most_narrowing = 0.5;        // Of the tolerance, for the arithmetic of a sample.
constexpr double most_sampling = 0.88;        // Of the tolerance on entries, for the sample itself.
constexpr double most_sampling_alone = 0.97;  // The same where its arithmetic is not narrow.
constexpr double presample_headroom =
    2.5;  // λ is bounded for thresholds up to this times the one foreseen.
constexpr double peak_headroom = 2;  // The same for the variance of a sample by peaks.
constexpr double most_excess = 3;  // By which a bound that was above its forecast may be so again.
constexpr double next_threshold = 0.8;  // Over that of a sample that missed.
constexpr int most_draws = 4;           // Of a sample, in one attempt.
constexpr double peaky_share = 0.3;     // Of a column's squares in the holdout, in one number.
constexpr double least_outlier = 6;     // In deviations. A lower limit would catch too many terms.
constexpr double least_column_scale = 0x1p-40;  // Of a column, where the largest are about one.
constexpr double forced_over_sparse = 10;   // A forced method gives way to a product by nonzeros...
constexpr double negligible = 1e10;         // ...unless it costs less than this anyway.
constexpr double probes_over_sparse = 100;  // The same for measuring rounding.
constexpr double presample_of_terms = 0.04;  // The largest presample, beside half the width.
constexpr int least_terms = 64;              // For any approximation.
constexpr int smallest_presample = 96;       // That bounds λ.
constexpr int look_ahead = 4;  // A stage is judged by up to this many times its directions.
constexpr int terms_per_direction = 16;   // In a stage of the pilot.
constexpr int columns_per_direction = 8;  // The same for a short sum.
constexpr int width_per_direction = 11;   // So that the coordinates stay small beside the input.
constexpr int holdout_terms = 128;        // From which a pilot makes its forecasts.
constexpr int holdout_columns = 64;       // The same for a short sum, on each side.
constexpr int prefetched_terms =
    1024;  // The largest stage that a cluster fetches before it is due.

}  // namespace sketchmul::limits

// How thin and sparse products are cut and routed. All are choices, tried with the suites `cliffs`
// and `sweep` on Zen 3.
namespace sketchmul::thin {

// In numbers.
constexpr int least_input = 1 << 13;    // A smaller product is quicker in one call of BLAS.
constexpr int block = 1 << 15;          // Stays in the second cache.
constexpr int task = 1 << 18;           // Is worth handing out.
constexpr int most_repacked = 1 << 22;  // Of a thinner side that BLAS packs again for each strip.

// In columns.
constexpr int width = 32;        // A side this thin does too little arithmetic to hide any more.
constexpr int mapped_rows = 12;  // Wider rows fill a cache line, and are better mapped as rows.
constexpr int lopsided_width = 256;  // This too is thin, beside a side...
constexpr int lopsided = 16;         // ...that is so many times as wide.
constexpr int repacking = 8;         // Of a strip, for each of the thin side's.
constexpr int least_strip = 16;      // Of a copy of a dense factor. It fills a cache line...
constexpr int ample_strip = 128;     // ...and this one repays reading the sparse factor again.
// The widest dense factor that a sparse one multiplies in float64, where it lies. With a wider one
// it pays to sum each row of the result in registers...
constexpr int streamed_width = 7;
constexpr int streamed_over_copy = 24;  // ...even if that takes a copy of either factor...
constexpr int streamed_over_sort = 64;  // ...or a sorted one.

// In terms, and in multiplications.
constexpr int least_run = 128;
constexpr int least_call = 8192;  // That repay calling a kernel.
constexpr int hidden_work = 8;  // For each number. In float64 they take no longer than its reading.

// In entries of the result.
constexpr int scattered_result = 1 << 20;  // A few copies of it stay in the last cache.
constexpr int nearly_empty = 16;       // For each product. Only those reached are then touched...
constexpr int most_reached = 1 << 22;  // ...by one thread, which cannot be interrupted.

}  // namespace sketchmul::thin
