#include <gtest/gtest.h>

#include "core/memory.hpp"
#include "kernels/integer_tile-inl.hpp"
#include "kernels/packed_operand.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

// Every integer kernel of this processor, and those of others with their instructions emulated.
namespace sketchmul::testing {
namespace {

template <class Number>
int part_of(std::int32_t word, int part) {
  return static_cast<Number>(static_cast<Word>(word) >> (8 * sizeof(Number) * part));
}

/// What Intel's and Arm's manuals say that each encoding's instructions do to one word.
template <const Encoding& Kind>
std::int32_t emulated_word(std::int32_t sums, std::int32_t left, std::int32_t right) {
  using Right = std::conditional_t<Kind.word_terms == 4, std::int8_t, std::int16_t>;
  using Left = std::conditional_t<(Kind.shift > 0), std::uint8_t, Right>;
  const auto product = [&](int i) { return part_of<Left>(left, i) * part_of<Right>(right, i); };
  auto total = static_cast<Word>(sums);
  if (Kind.sums_per_word == 1) {
    for (int i = 0; i < Kind.word_terms; ++i) total += static_cast<Word>(product(i));
    return static_cast<std::int32_t>(total);
  }
  const auto half = [&](int i) -> Word {
    const int pair = std::clamp(product(2 * i) + product(2 * i + 1), -32768, 32767);
    return static_cast<std::uint16_t>(part_of<std::int16_t>(sums, i) + pair);
  };
  return static_cast<std::int32_t>(half(0) | half(1) << 16U);
}

template <const Encoding& Kind, class Registers>
struct Emulated : Registers {
  using Words = typename Registers::Words;
  static constexpr Encoding encoding = Kind;

  [[gnu::noinline]] static void add_products(Words& sums, const Words& left, const Words& right) {
    for (int i = 0; i < Registers::lanes; ++i)
      sums[i] = emulated_word<Kind>(sums[i], left[i], right[i]);
  }
  [[gnu::noinline]] static void join_halves(Words& sums) {
    for (int i = 0; i < Registers::lanes; ++i)
      sums[i] = part_of<std::int16_t>(sums[i], 0) + part_of<std::int16_t>(sums[i], 1);
  }
};

/// Runs check(kernel, T{}) for the active kernels of each instruction set, and for the emulated.
template <class Check>
void on_every_integer_kernel(Check check) {
  on_every_instruction_set([&](auto number) {
    check(active_integer_kernel(IntegerFormat::int8), number);
    check(active_integer_kernel(IntegerFormat::int16), number);
  });
  using namespace HWY_NAMESPACE;
  using Avx512 = RegisterTile<avx512_integer_tile, 16>;
  SCOPED_TRACE("emulated");
  check(kernel_of<Emulated<paired_int8, Avx512>>, float{});
  check(kernel_of<Emulated<shifted_int8, Avx512>>, float{});
  check(kernel_of<Emulated<signed_int16, Avx512>>, float{});
  check(kernel_of<Emulated<shifted_int8, RegisterTile<small_integer_tile, 8>>>, float{});
}

/// One matrix, packed for both sides, in two ranges of columns.
struct BothSides {
  template <class T>
  BothSides(const IntegerKernel& kernel, MatrixView<const T> x, Index run_terms,
            bool stochastic = false, bool whole = false)
      : packed(kernel, PackedOperand::Sides::both, run_terms), errors(x.cols) {
    const Range terms{0, x.rows};
    packed.reserve(x.cols, terms.pieces(run_terms));
    for (Index run = 0; run < packed.runs(); ++run) {
      const Range part = terms.piece(run, run_terms);
      Rounding rounding{.whole = whole};
      if (stochastic) rounding.dither = RandomStream(5, Purpose::rounding, run);
      for (const Range some :
           {Range{0, integer_block}, Range{integer_block, x.cols - integer_block}})
        packed.pack<T>(x.block(part.first, some.first, part.count, some.count), run, some.first,
                       rounding);
      for (Index j = 0; j < x.cols; ++j) errors[j] += packed.figures(run).errors[j];
    }
  }

  template <class Total = float>
  Matrix<double> gram(bool upper_only = false) const {
    const Index cols = std::ssize(errors);
    Matrix<double> out = Matrix<double>::zeros(cols, cols);
    const auto skips = [&](Index top, Index left) {
      return upper_only && left + packed.kernel().cols <= top;
    };
    for_each_tile<Total>(packed, packed, {0, cols}, {0, cols}, skips, [&](const auto& tile) {
      copy(tile.sums, out.view().block(tile.top, tile.left, tile.sums.rows, tile.sums.cols));
    });
    return out;
  }

  PackedOperand packed;
  std::vector<double> errors;  ///< Squared, of each column.
};

template <class T>
Matrix<double> plain_gram(MatrixView<T> x) {
  return plain_product(x.transposed(), x);
}

TEST(IntegerKernels, MultiplyWholeNumbersExactly) {
  on_every_integer_kernel([]<class T>(const IntegerKernel& kernel, T) {
    const Encoding& encoding = kernel.encoding;
    const Index run = 64;
    const int most = std::min(encoding.levels, encoding.longest() / 8);
    Matrix<T> x(2 * run + 7, 53);
    std::mt19937 engine(1);
    std::uniform_int_distribution<int> whole(-most, most);
    for (Index i = 0; i < x.size(); ++i) {
      x.data()[i] = static_cast<T>(i % 53 < 2 ? (i % 53 == 0 ? most : -most) : whole(engine));
    }
    const BothSides packed(kernel, std::as_const(x).view(), run, false, true);
    const Matrix<double> truth = plain_gram(x.view());
    EXPECT_EQ(distance(packed.gram<double>().view(), truth.view()), 0);
    const Matrix<double> upper = packed.gram<double>(true);
    for (Index i = 0; i < 53; ++i) {
      for (Index j = i; j < 53; ++j) ASSERT_EQ(upper(i, j), truth(i, j));
    }
    EXPECT_EQ(upper(52, 0), 0);
  });
}

// With a = â + e, |⟨a, b⟩ − ⟨â, b̂⟩| ≤ ‖e_a‖‖b‖ + ‖â‖‖e_b‖. A sum that overflowed would break that.
// Equal magnitudes make the longest sums, and a few large entries the largest pairs.
TEST(IntegerKernels, ErrByNoMoreThanTheirRoundingAllows) {
  on_every_integer_kernel([&]<class T>(const IntegerKernel& kernel, T) {
    for (const Index run : {Index{64}, longest_integer_run}) {
      Matrix<T> x = normal_matrix<T>(run + 37, 59, 2);
      for (Index k = 0; k < x.rows(); ++k) {
        for (Index j = 0; j < 40; ++j) {
          const bool large = j < 20 ? k % run < Index{1} << (j / 2) : k % 4 <= j / 2 % 4;
          x(k, j) =
              static_cast<T>((j % 2 == 0 ? 1 : -1) * (large ? 1 : 1e-9) * (j < 30 ? 3 : 1e-9));
        }
      }
      const Matrix<double> truth = plain_gram(x.view());
      for (const bool stochastic : {false, true}) {
        const BothSides packed(kernel, std::as_const(x).view(), run, stochastic);
        const std::vector<double>& errors = packed.errors;
        const Matrix<double> found = packed.gram();
        for (Index i = 0; i < x.cols(); ++i) {
          const double a = std::sqrt(truth(i, i));
          const double e = std::sqrt(errors[i]);
          ASSERT_LE(e, a * (kernel.encoding.word_terms == 4 ? 0.07 : 4e-4)) << i;
          for (Index j = 0; j < x.cols(); ++j) {
            const double b = std::sqrt(truth(j, j));
            ASSERT_NEAR(found(i, j), truth(i, j),
                        e * b + (a + e) * std::sqrt(errors[j]) + 0x1p-20 * a * b)
                << i << " " << j;
          }
        }
      }
    }
  });
}

TEST(IntegerKernels, PackEitherLayoutAlike) {
  on_every_integer_kernel([]<class T>(const IntegerKernel& kernel, T) {
    const Matrix<T> x = normal_matrix<T>(61, 101, 3);
    const Matrix<T> columns(x.view().transposed());
    const Matrix<double> by_rows = BothSides(kernel, x.view(), 64).gram();
    const Matrix<double> by_columns = BothSides(kernel, columns.view().transposed(), 64).gram();
    EXPECT_EQ(distance(by_rows.view(), by_columns.view()), 0);
  });
}

TEST(IntegerKernels, StochasticRoundingHasNoBias) {
  on_every_integer_kernel([&]<class T>(const IntegerKernel& kernel, T) {
    // The first term sets the steps, and leaves all the others at a third of one.
    const double third = 1.0 / 3 / kernel.encoding.levels;
    Matrix<T> x(256, 49);
    fill(x.view(), static_cast<T>(third));
    fill(x.view().row_range(0, 1), 1);
    fill(x.view().block(0, 48, 256, 1), 1);
    const auto mean_of_rest = [&](bool stochastic) {
      const Matrix<double> gram =
          BothSides(kernel, std::as_const(x).view(), 256, stochastic).gram();
      double sum = 0;
      for (Index j = 0; j < 48; ++j) sum += gram(j, 48) - 1;
      return sum / (48 * 255) / third;
    };
    // Five deviations of a mean of 48·255 numbers with a variance of 2, and the first term's error.
    EXPECT_NEAR(mean_of_rest(true), 1, 5 * std::sqrt(2.0 / (48 * 255)) + 0.07);
    EXPECT_NEAR(mean_of_rest(false), 0, 0.3);
  });
}

TEST(IntegerKernels, ShowAColumnThatIsNotFinite) {
  on_every_integer_kernel([]<class T>(const IntegerKernel& kernel, T) {
    Matrix<T> x = normal_matrix<T>(20, 50, 4);
    x(3, 1) = std::numeric_limits<T>::quiet_NaN();
    x(4, 2) = std::numeric_limits<T>::infinity();
    x(5, 3) = 1e30F;
    const Matrix<double> found = BothSides(kernel, std::as_const(x).view(), 64).gram();
    for (Index j = 0; j < 5; ++j) EXPECT_EQ(std::isnan(found(0, j)), j >= 1 && j <= 3) << j;
  });
}

}  // namespace
}  // namespace sketchmul::testing
