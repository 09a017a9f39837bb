#include <zip.h>

#include "harness.hpp"

// The input is members, each as "name=bytes" and ended by "\n--\n". They are packed here, since few
// changes to a finished archive would get past its checksums.
void sketchmul::fuzz::try_input(std::string_view bytes) {
  constexpr std::string_view end = "\n--\n";
  zip_source_t* packed = zip_source_buffer_create(nullptr, 0, 0, nullptr);
  zip_t* archive = zip_open_from_source(packed, ZIP_TRUNCATE, nullptr);
  zip_source_keep(packed);
  for (std::size_t length = 0; (length = bytes.find(end)) != bytes.npos;) {
    const std::string_view member = bytes.substr(0, length);
    bytes.remove_prefix(length + end.size());
    const std::string name = std::string(member.substr(0, member.find('='))) + ".npy";
    const std::string_view data = member.substr(member.find('=') + 1);
    zip_source_t* source = zip_source_buffer(archive, data.data(), data.size(), 0);
    const zip_int64_t index = zip_file_add(archive, name.c_str(), source, ZIP_FL_OVERWRITE);
    if (index < 0) {
      zip_source_free(source);
    } else {
      zip_set_file_compression(archive, index, ZIP_CM_STORE, 0);
    }
  }
  if (zip_close(archive) != 0) zip_discard(archive);
  std::string file(std::size_t{1} << 16U, 0);
  if (zip_source_open(packed) == 0) {
    file.resize(std::max<zip_int64_t>(zip_source_read(packed, file.data(), file.size()), 0));
    zip_source_close(packed);
    try_file(file);
  }
  zip_source_free(packed);
}
