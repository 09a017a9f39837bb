#include "kernels/integer_kernel.hpp"

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/integer_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/integer_tile-inl.hpp"

// The instructions are written in assembly. Highway lacks most of them, an extension then needs no
// compiler flag, and compilers move all the products ahead of their sums and run out of registers.
HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// The twin in plain C++, for numbers of this type.
template <class Number>
struct Plain : RegisterTile<small_integer_tile, 4> {
  static constexpr Encoding encoding = sizeof(Number) == 1 ? signed_int8 : signed_int16;

  static void add_words(Sums& sums, const Word* left, const Word* right, Index words) {
    const auto number = [](Word word, int term) {
      return static_cast<Number>(word >> (8 * sizeof(Number) * term));
    };
    for (int r = 0; r < rows; ++r) {
      // The sums wrap, as the instructions' do: a column that is not finite holds any numbers.
      Word row[cols] = {};
      for (Index w = 0; w < words; ++w) {
        for (int term = 0; term < encoding.word_terms; ++term) {
          const Number factor = number(left[w * rows + r], term);
          for (int j = 0; j < cols; ++j)
            row[j] += static_cast<Word>(factor * number(right[w * cols + j], term));
        }
      }
      std::memcpy(sums[r], row, sizeof row);
    }
  }
};

#if HWY_TARGET == HWY_AVX3
using X86Tile = RegisterTile<avx512_integer_tile, 16>;

#define SKETCHMUL_TWO_INSTRUCTIONS(multiply, add)                                           \
  static HWY_INLINE void add_products(Words& sums, const Words& left, const Words& right) { \
    Words products;                                                                         \
    asm(multiply " %3, %2, %1\n\t" add " %1, %0, %0"                                        \
        : "+v"(sums), "=&v"(products)                                                       \
        : "v"(left), "v"(right));                                                           \
  }
#define SKETCHMUL_VNNI(name) asm(name " %2, %1, %0" : "+v"(sums) : "v"(left), "v"(right))
constexpr Extension vnni = Extension::avx512_vnni;

#elif HWY_TARGET == HWY_AVX2
using X86Tile = RegisterTile<small_integer_tile, 8>;

// The tile takes all 16 registers, and GCC spills its sums unless the loop is one statement. On
// Zen 3, products and sums in pairs are a tenth faster than in turns.
// clang-format off
#define SKETCHMUL_ROW(multiply, add, word, row, first, second) \
  "vbroadcastss 24*" #word "+4*" #row "(%[left]), %%ymm14\n\t" \
  multiply " %%ymm12, %%ymm14, %%ymm15\n\t"                    \
  multiply " %%ymm13, %%ymm14, %%ymm14\n\t"                    \
  add " %%ymm15, %" #first ", %" #first "\n\t"                 \
  add " %%ymm14, %" #second ", %" #second "\n\t"
#define SKETCHMUL_WORD(multiply, add, word)                                                 \
  "vmovdqa 64*" #word "(%[right]), %%ymm12\n\t"                                             \
  "vmovdqa 64*" #word "+32(%[right]), %%ymm13\n\t"                                          \
  SKETCHMUL_ROW(multiply, add, word, 0, 0, 1) SKETCHMUL_ROW(multiply, add, word, 1, 2, 3)   \
  SKETCHMUL_ROW(multiply, add, word, 2, 4, 5) SKETCHMUL_ROW(multiply, add, word, 3, 6, 7)   \
  SKETCHMUL_ROW(multiply, add, word, 4, 8, 9) SKETCHMUL_ROW(multiply, add, word, 5, 10, 11)
#define SKETCHMUL_TWO_INSTRUCTIONS(multiply, add)                                             \
  static HWY_INLINE void add_words(Sums& s, const Word* left, const Word* right, Index words) { \
    static_assert(RunLayout::group == 2);                                                     \
    asm(".p2align 5\n1:\n\t"                                                                  \
        SKETCHMUL_WORD(multiply, add, 0) SKETCHMUL_WORD(multiply, add, 1)                     \
        "add $48, %[left]\n\tadd $128, %[right]\n\tcmp %[end], %[left]\n\tjb 1b"              \
        : "+x"(s[0][0]), "+x"(s[0][1]), "+x"(s[1][0]), "+x"(s[1][1]), "+x"(s[2][0]),          \
          "+x"(s[2][1]), "+x"(s[3][0]), "+x"(s[3][1]), "+x"(s[4][0]), "+x"(s[4][1]),          \
          "+x"(s[5][0]), "+x"(s[5][1]), [left] "+&r"(left), [right] "+&r"(right)              \
        : [end] "r"(left + words * rows)                                                      \
        : "xmm12", "xmm13", "xmm14", "xmm15", "cc", "memory");                                \
  }
// clang-format on
#define SKETCHMUL_VNNI(name) asm("%{vex%} " name " %2, %1, %0" : "+x"(sums) : "x"(left), "x"(right))
constexpr Extension vnni = Extension::avx_vnni;
#endif

#if HWY_TARGET == HWY_AVX3 || HWY_TARGET == HWY_AVX2
struct PairedInt8 : X86Tile {
  static constexpr Encoding encoding = paired_int8;
  SKETCHMUL_TWO_INSTRUCTIONS("vpmaddubsw", "vpaddw")
  static HWY_INLINE void join_halves(Words& sums) {
    asm("vpmaddwd %1, %0, %0" : "+v"(sums) : "vm"(Words{} + 0x00010001));
  }
};

struct PairedInt16 : X86Tile {
  static constexpr Encoding encoding = signed_int16;
  SKETCHMUL_TWO_INSTRUCTIONS("vpmaddwd", "vpaddd")
};

struct VnniInt8 : X86Tile {
  static constexpr Encoding encoding = shifted_int8;
  static HWY_INLINE void add_products(Words& sums, const Words& left, const Words& right) {
    SKETCHMUL_VNNI("vpdpbusd");
  }
};

struct VnniInt16 : X86Tile {
  static constexpr Encoding encoding = signed_int16;
  static HWY_INLINE void add_products(Words& sums, const Words& left, const Words& right) {
    SKETCHMUL_VNNI("vpdpwssd");
  }
};
#undef SKETCHMUL_TWO_INSTRUCTIONS
#undef SKETCHMUL_VNNI

#elif HWY_TARGET == HWY_NEON
// NEON multiplies int16 no faster than float32, so only int8 has a kernel.
struct DotInt8 : RegisterTile<small_integer_tile, 4> {
  static constexpr Encoding encoding = signed_int8;
  static HWY_INLINE void add_products(Words& sums, const Words& left, const Words& right) {
    asm(".arch armv8.2-a+crypto+dotprod\n\tsdot %0.4s, %1.16b, %2.16b"
        : "+w"(sums)
        : "w"(left), "w"(right));
  }
};
#endif

const IntegerKernel& best_integer_kernel(IntegerFormat format) {
  const bool int8 = format == IntegerFormat::int8;
#if HWY_TARGET == HWY_AVX3 || HWY_TARGET == HWY_AVX2
  if (is_active(vnni)) return int8 ? kernel_of<VnniInt8> : kernel_of<VnniInt16>;
  return int8 ? kernel_of<PairedInt8> : kernel_of<PairedInt16>;
#else
#if HWY_TARGET == HWY_NEON
  if (int8 && is_active(Extension::neon_dot)) return kernel_of<DotInt8>;
#endif
  return int8 ? kernel_of<Plain<std::int8_t> > : kernel_of<Plain<std::int16_t> >;
#endif
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

const IntegerKernel& active_integer_kernel(IntegerFormat format) {
  return SKETCHMUL_DISPATCH(best_integer_kernel)(format);
}

}  // namespace sketchmul
#endif
