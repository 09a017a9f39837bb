#pragma once

#include "io/columns.hpp"
#include "io/text/fields.hpp"

// From a table's first lines to its layout: they are sampled, told apart, and then described.
namespace sketchmul::io {

/// A line near the top of a table, split up. Empty fields at its end and in the margin are gone.
struct Line {
  Line(std::string_view whole, Index first_number, const Dialect& split_by);

  std::string_view text;
  Dialect dialect;
  Index number;
  Index next_number;    ///< Of the line that follows it, since a field may hold line breaks.
  Index delimited = 0;  ///< How many fields there were with the empty ones at the end.
  std::vector<Cell> cells;
  std::vector<Field> fields;  ///< Only the first few thousand, to save memory.

  Index size() const { return std::ssize(cells); }
  // A place in the margin is negative. It is empty, as are those past the end.
  Cell cell(Index j) const { return j >= 0 && j < size() ? cells[j] : Cell::empty; }
  Field field(Index j) const { return j >= 0 && j < std::ssize(fields) ? fields[j] : Field{}; }
  Index count(Cell cell) const { return std::count(cells.begin(), cells.end(), cell); }
  /// With either decimal mark, or NaN.
  double value(Index j) const;
  bool is_integer(Index j) const;
};

using Lines = std::span<const Line>;

/// What the lines with numbers, of the commonest width, have in common.
class RowForm {
 public:
  /// There must be at least one line.
  explicit RowForm(Lines lines);

  Index width() const { return std::ssize(columns_); }
  /// What most of a column's cells are, gaps aside; empty if it has only gaps.
  Cell column(Index j) const { return j < width() ? columns_[j] : Cell::empty; }
  /// Whether the rows start with text.
  bool named() const { return width() > 1 && columns_[0] == Cell::word; }
  /// How many such cells the line has where the rows have numbers.
  Index among_numbers(const Line& line, Cell cell) const;
  bool fits(const Line& line) const;

 private:
  std::vector<Cell> columns_;
};

/// The first lines that are neither blank nor comments. They last until the text moves on.
struct TableSample {
  Dialect dialect;
  Index first_line = 1;  ///< After those that the caller skips, and Excel's "sep=".
  Index margin = 0;      ///< Columns on the left that are empty throughout.
  bool gct = false;
  std::vector<Line> lines;
};

TableSample sample_table(Text& text, const ReadOptions& options);

/// The lines of a sample, by what they are.
struct TableParts {
  Lines titles;
  Lines headers;                      ///< From the top: groups, names and units, or pandas' levels.
  const Line* header = nullptr;       ///< The fullest of them.
  bool levels = false;                ///< Whether it takes all of them to tell the columns apart.
  const Line* index_names = nullptr;  ///< Where pandas names the index, under the levels.
  const Line* shape = nullptr;        ///< A title that states the numbers of rows and columns.
  Lines rows;
};

/// A line is a title only if it can be neither a row nor a header. Guesses go to `warnings`.
TableParts find_parts(const TableSample& sample, const Request& request, Names& warnings);

/// The same for names that differ only in their digits.
std::string name_pattern(std::string_view name);
/// Whether the values are whole numbers, each larger than the last.
bool are_rising_integers(std::span<const double> values);
/// Whether the values are first, first + 1 and so on.
bool counts_from(std::span<const double> values, double first);
std::vector<double> column_values(Lines rows, Index column);

/// What becomes of a column. The first rows only suggest the last three, so their cells are
/// counted.
enum class Role : char {
  value,
  unread,     ///< Not wanted, or known to name the rows.
  text,       ///< Left out, unless it turns out to be mostly numbers.
  blank,      ///< Only gaps so far, where gaps are errors. Left out in the same way.
  undecided,  ///< Only gaps so far, where gaps are allowed. Read, unless it turns out to be text.
};

/// Where the numbers of a table are.
struct TableLayout {
  Dialect dialect;
  Index first_line = 0;  ///< After the titles and the header.
  // These two have an item for each of the file's columns, but there may be no names at all.
  std::vector<Role> roles = {};
  Names names = {};
  std::vector<Index> kept = {};  ///< The file's column for each of the matrix's.
  Range labels = {};             ///< The columns that name the rows.
  bool rows_have_names = false;  ///< Not if those columns only hold categories.
  /// The lines that come again where parts were joined, and cannot be rows.
  Names headers = {};
  std::string first_row = {};  ///< Its start, if it is long.
  Index first_row_line = 0;
  Index shape_line = 0;  ///< Of the title that states the number of rows, if one does.
  double stated_rows = 0;
  /// All but the number of rows and the names of the columns.
  FileInfo info = {};
};

/// Finds the title, the header and each column's role. Throws, naming the option that settles it,
/// rather than choose between two likely readings.
TableLayout find_layout(const TableSample& sample, const Request& request);

}  // namespace sketchmul::io
