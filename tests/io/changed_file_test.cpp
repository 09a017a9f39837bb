#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/context.hpp"
#include "io/reader.hpp"
#include "sketchmul/error.hpp"
#include "sketchmul/file.hpp"
#include "source/source.hpp"
#include "support/matrices.hpp"
#include "support/scratch.hpp"

// A file is changed at the worst moment: after a task has been lent a view of it.
namespace sketchmul::testing {
namespace {

class ChangedFile : public ::testing::Test {
 protected:
  ChangedFile() { save(path_, normal_matrix<double>(4000, 16, 1)); }

  const char* path() const { return static_cast<const std::string&>(path_).c_str(); }

  /// The error of a loop whose one task reads all terms, calls `change`, and then uses them.
  std::string error_after(const std::function<void()>& change, bool by_columns = false,
                          Index memory = Index{1} << 30U) const {
    const MatrixFile file(path_, {.memory = memory});
    const auto source = make_source(file.operand<double>(), {"X", by_columns});
    try {
      Context(1).for_each(1, [&](Index /*task*/, int /*worker*/) {
        Tile<double> scratch;
        const MatrixView<const double> terms = source->read({0, source->terms()}, scratch);
        change();
        [[maybe_unused]] const volatile double last = terms(terms.rows - 1, terms.cols - 1);
      });
    } catch (const IoError& error) {
      return error.what();
    }
    return "";
  }

  void overwrite_one_number_and_restore_times() const {
    struct stat before {};
    const int file = open(path(), O_WRONLY);
    ASSERT_EQ(fstat(file, &before), 0);
    usleep(12000);  // Longer than a tick of the coarsest clock that Linux stamps files with.
    const double number = 7;
    ASSERT_EQ(pwrite(file, &number, sizeof number, 40000), 8);
    const timespec times[] = {before.st_atim, before.st_mtim};
    ASSERT_EQ(futimens(file, times), 0);
    close(file);
  }

  Scratch path_{"changed.npy"};
};

TEST_F(ChangedFile, CutShortUnderAViewIsAnErrorAndNoCrash) {
  for (const bool by_columns : {false, true}) {
    for (const Index memory : {1000, 1 << 30}) {
      save(path_, normal_matrix<double>(4000, 16, 1));
      EXPECT_EQ(error_after([&] { ASSERT_EQ(truncate(path(), 200), 0); }, by_columns, memory),
                std::string(path()) + " was cut short while in use");
    }
  }
}

TEST_F(ChangedFile, OneNumberRewrittenWithTheTimeRestoredIsNoticed) {
  for (const bool by_columns : {false, true}) {
    for (const Index memory : {1000, 1 << 30}) {
      EXPECT_EQ(error_after([&] { overwrite_one_number_and_restore_times(); }, by_columns, memory),
                std::string(path()) + " was changed while in use");
    }
  }
}

TEST_F(ChangedFile, ANewNameOrModeIsNoChange) {
  const Scratch other("moved.npy");
  const std::string& moved = other;
  EXPECT_EQ(error_after([&] { chmod(path(), 0600); }), "");
  EXPECT_EQ(error_after([&] { save(path_, normal_matrix<double>(3, 3, 2)); }), "");
  EXPECT_EQ(error_after([&] { rename(path(), moved.c_str()); }), "");
}

// The callback is due 50 ms after the context is made, and so runs at the first read.
TEST_F(ChangedFile, AChangeWhileAFileIsDecodedIsNoticed) {
  for (const char* name : {"decoded.csv", "decoded.csv.gz", "decoded.mtx", "decoded.npz"}) {
    SCOPED_TRACE(name);
    const Scratch scratch(name);
    const std::string& decoded = scratch;
    save(decoded, normal_matrix<double>(100, 16, 1));
    Context context(1, [&](const Progress&) { return truncate(decoded.c_str(), 1 << 20) == 0; });
    usleep(60000);
    EXPECT_THROW(io::read_file(decoded, {context, {}}), IoError);
  }
}

}  // namespace
}  // namespace sketchmul::testing
