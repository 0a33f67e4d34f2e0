# Installs the Python-only module, its block definitions and its command where GNU Radio looks for them.
cmake_minimum_required(VERSION 3.21)
project(gr-ocsparse NONE)
include(GNUInstallDirs)

# The first python3 on PATH need not be the one that GNU Radio was built for.
if(NOT PYTHON_EXECUTABLE)
  find_program(PYTHON_ON_PATH python3)
  foreach(candidate /usr/bin/python3 ${PYTHON_ON_PATH})
    execute_process(COMMAND ${candidate} -c "from gnuradio import gr" RESULT_VARIABLE failed ERROR_QUIET)
    if(NOT failed AND NOT PYTHON_EXECUTABLE)
      set(PYTHON_EXECUTABLE ${candidate} CACHE FILEPATH "The Python that has GNU Radio")
    endif()
  endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
  message(FATAL_ERROR "No Python imports GNU Radio. Install gnuradio, or name the right one with -DPYTHON_EXECUTABLE.")
endif()

execute_process(
  COMMAND ${PYTHON_EXECUTABLE} -c "import numba, scipy, threadpoolctl, tqdm"
  RESULT_VARIABLE failed ERROR_QUIET)
if(failed)
  message(WARNING "${PYTHON_EXECUTABLE} lacks a package that gr-ocsparse needs to run. On Debian: sudo apt-get install "
    "python3-numba python3-scipy python3-threadpoolctl python3-tqdm python3-matplotlib")
endif()

if(NOT GR_PYTHON_DIR)
  # A package folder of this Python's under the prefix, or else the usual one for a prefix of one's own.
  execute_process(
    COMMAND ${PYTHON_EXECUTABLE} -c "
import os, site, sys
prefix = os.path.join(os.path.abspath(sys.argv[1]), 'lib', '')
own = [folder for folder in site.getsitepackages() if folder.startswith(prefix)]
print(own[0] if own else prefix + 'python%d.%d/site-packages' % sys.version_info[:2])" ${CMAKE_INSTALL_PREFIX}
    OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
endif()
message(STATUS "The module goes to ${GR_PYTHON_DIR}/gnuradio/ocsparse")

file(READ apps/ocsparse launcher)
string(REPLACE "#!/usr/bin/env python3" "#!${PYTHON_EXECUTABLE}" launcher "${launcher}")
file(WRITE ${CMAKE_BINARY_DIR}/ocsparse "${launcher}")

install(PROGRAMS ${CMAKE_BINARY_DIR}/ocsparse TYPE BIN)
install(DIRECTORY python/ocsparse DESTINATION ${GR_PYTHON_DIR}/gnuradio
  FILES_MATCHING PATTERN "*.py" PATTERN "*.npz" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY grc/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/ocsparse FILES_MATCHING PATTERN "*.grc")
install(FILES MANIFEST.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/manifests/ocsparse)
