# Collects what is missing, so that one message can name all of it.
set(SKETCHMUL_MISSING_PACKAGES "")
set(SKETCHMUL_MISSING_WHEELS "")

# Notes a Debian package as missing unless all the variables after it are true.
macro(sketchmul_require package)
  foreach(found IN ITEMS ${ARGN})
    if(NOT ${found})
      list(APPEND SKETCHMUL_MISSING_PACKAGES ${package})
    endif()
  endforeach()
endmacro()

function(sketchmul_stop_if_missing)
  set(lines "")
  if(SKETCHMUL_MISSING_PACKAGES)
    list(REMOVE_DUPLICATES SKETCHMUL_MISSING_PACKAGES)
    list(JOIN SKETCHMUL_MISSING_PACKAGES " " names)
    string(APPEND lines "  sudo apt-get install ${names}\n")
  endif()
  if(SKETCHMUL_MISSING_WHEELS)
    list(JOIN SKETCHMUL_MISSING_WHEELS " " names)
    string(APPEND lines "  pip install ${names}\n")
  endif()
  if(lines)
    message(FATAL_ERROR "Sketchmul needs libraries that were not found, or are too old. "
                        "On Debian or Ubuntu, this installs them:\n${lines}")
  endif()
endfunction()
