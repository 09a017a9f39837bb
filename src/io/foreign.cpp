#include <fmt/format.h>

#include <array>

#include "io/encoding.hpp"
#include "io/formats.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

using std::string_view_literals::operator""sv;

struct Foreign {
  std::string_view sign;
  std::string_view name;
  std::size_t offset = 0;
};

constexpr std::array packings{
    Foreign{"1AY&SY", "compressed with bzip2", 4},
    Foreign{"\xFD\x37zXZ", "compressed with xz"},
    Foreign{"\x28\xB5\x2F\xFD", "compressed with zstd"},
    Foreign{"\x04\x22\x4D\x18", "compressed with LZ4"},
    Foreign{"\x1F\x9D", "compressed with Unix compress"},
    Foreign{"7z\xBC\xAF", "a 7-Zip archive"},
    Foreign{"Rar!\x1A", "a RAR archive"},
    Foreign{"ustar\0"sv, "a tar archive", 257},
    Foreign{"ustar  \0"sv, "a tar archive", 257},
};

constexpr std::array foreign_signatures{
    Foreign{"MATLAB 5.0 MAT", "a MATLAB file"},
    Foreign{"MATLAB 7.3 MAT", "a MATLAB file"},
    Foreign{"\xD0\xCF\x11\xE0", "an Excel workbook"},
    Foreign{"\x80\x02", "a Python pickle"},
    Foreign{"\x80\x03", "a Python pickle"},
    Foreign{"\x80\x04", "a Python pickle"},
    Foreign{"\x80\x05", "a Python pickle"},
    Foreign{"RDX2\n", "an R data file (RData)"},
    Foreign{"RDX3\n", "an R data file (RData)"},
    Foreign{"X\n\0\0\0"sv, "an R data file (RDS)"},
    Foreign{"$FL2@", "an SPSS file"},
    Foreign{"$FL3@", "an SPSS file"},
    Foreign{"<stata_dta>", "a Stata file"},
    Foreign{"\xC2\xEA\x81\x60\xB3\x14", "a SAS file", 12},
    Foreign{"HEADER RECORD*******", "a SAS transport file"},
    Foreign{"SQLite format 3", "an SQLite database"},
    Foreign{"DUCK\x40\0"sv, "a DuckDB database", 8},
    Foreign{"Obj\x01", "an Avro file"},
    Foreign{"CDF\x01", "a classic netCDF file (netCDF-3, which nccopy -k nc4 converts)"},
    Foreign{"CDF\x02", "a classic netCDF file (netCDF-3, which nccopy -k nc4 converts)"},
    Foreign{"CDF\x05", "a classic netCDF file (CDF-5, which nccopy -k nc4 converts)"},
    Foreign{"\x0E\x03\x13\x01", "an HDF4 file"},
    Foreign{"SIMPLE  =  ", "a FITS file"},
    Foreign{"GGUF\x03", "a GGUF model"},
    Foreign{"%PDF-", "a PDF document"},
    Foreign{"\x89PNG", "a PNG image"},
    Foreign{"\xFF\xD8\xFF", "a JPEG image"},
    Foreign{"II*\0"sv, "a TIFF image"},
    Foreign{"MM\0*"sv, "a TIFF image"},
    Foreign{"GIF89a", "a GIF image"},
    Foreign{"version https://git-lfs", "a Git LFS pointer"},
};

// These have no signature, or one that a table could start with.
constexpr std::array foreign_extensions{
    Foreign{".orc", "an ORC file"},
    Foreign{".dta", "a Stata file"},
    Foreign{".mat", "a MATLAB file"},
    Foreign{".dbf", "a dBASE file"},
    Foreign{".pkl", "a Python pickle"},
    Foreign{".joblib", "a Python pickle"},
    Foreign{".onnx", "an ONNX model"},
    Foreign{".fst", "an fst file of R"},
    Foreign{".fcs", "a flow cytometry (FCS) file"},
    Foreign{".grib", "a GRIB file"},
};

bool has_sign(std::string_view start, const Foreign& foreign) {
  return start.substr(std::min(foreign.offset, start.size())).starts_with(foreign.sign);
}

/// Its brackets would pass for columns of text, and the numbers between them for the table.
bool is_json(std::string_view text, std::string_view extension) {
  if (!text.starts_with('{') && !text.starts_with('[')) return false;
  if (extension.starts_with(".json") || extension == ".ndjson") return true;
  const std::size_t next = text.find_first_not_of(" \t\r\n", 1);
  if (next == text.npos) return false;
  if (text[0] == '{') return text[next] == '"';
  const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
  const bool list = std::string_view("-0123456789").find(text[next]) != text.npos &&
                    line.find(']') >= line.size() - 2;
  return text[next] == '[' || text[next] == '{' || list;
}

}  // namespace

void refuse_format(std::string_view name) {
  throw DataError(fmt::format("it is {}, which cannot be read here", name));
}

void refuse_foreign_bytes(std::string_view start) {
  for (const Foreign& packing : packings) {
    if (has_sign(start, packing))
      throw DataError(fmt::format("it is {}; unpack it first", packing.name));
  }
  for (const Foreign& foreign : foreign_signatures) {
    if (has_sign(start, foreign)) refuse_format(foreign.name);
  }
}

void refuse_foreign_text(std::string_view start, std::string_view extension) {
  start.remove_prefix(std::min(start.find_first_not_of(" \t\r\n"), start.size()));
  if (is_json(start, extension)) refuse_format("JSON or another list in brackets");
  const std::string tag = lower_case(start.substr(0, 16));
  if (tag.starts_with("<!doctype html") || tag.starts_with("<html") || tag.starts_with("<table")) {
    refuse_format("an HTML page");
  }
  if (tag.starts_with("<?xml")) refuse_format("XML");
  if (tag.starts_with("{\\rtf")) refuse_format("an RTF document");
}

void refuse_unknown_bytes(std::string_view extension) {
  for (const Foreign& foreign : foreign_extensions) {
    if (foreign.sign == extension) refuse_format(foreign.name);
  }
  throw DataError("it is neither text nor in a known binary format");
}

}  // namespace sketchmul::io
