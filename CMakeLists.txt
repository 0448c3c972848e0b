cmake_minimum_required(VERSION 3.16)
project(gr-cpscm LANGUAGES NONE)
enable_testing()

# GNU Radio imports only in the interpreter it was built for, which need not be first on PATH.
if(NOT PYTHON_EXECUTABLE)
    find_program(python_on_path python3)
    foreach(candidate "$ENV{VIRTUAL_ENV}/bin/python3" "${python_on_path}" /usr/bin/python3)
        execute_process(COMMAND "${candidate}" -c "import gnuradio.gr"
                        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(PYTHON_EXECUTABLE "${candidate}" CACHE FILEPATH "The Python that runs GNU Radio")
            break()
        endif()
    endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "No Python imports GNU Radio. Install GNU Radio 3.10, or pass -DPYTHON_EXECUTABLE=...")
endif()

# The launcher needs a full path, even if the user gave only a name.
execute_process(COMMAND "${PYTHON_EXECUTABLE}" -c "import sys; print(sys.executable)"
                RESULT_VARIABLE failed OUTPUT_VARIABLE CPSCM_PYTHON OUTPUT_STRIP_TRAILING_WHITESPACE)
if(failed)
    message(FATAL_ERROR "Cannot run PYTHON_EXECUTABLE=${PYTHON_EXECUTABLE}: ${failed}")
endif()

set(missing "")
foreach(module gnuradio.gr numpy scipy matplotlib numba pyfftw pyroute2 rich sigmf soxr threadpoolctl zmq)
    execute_process(COMMAND "${PYTHON_EXECUTABLE}" -c "import ${module}"
                    RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    if(failed)
        list(APPEND missing ${module})
    endif()
endforeach()
execute_process(COMMAND "${PYTHON_EXECUTABLE}" -c "import sys; sys.version_info >= (3, 11) or __import__('tomli')"
                RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
if(failed)
    list(APPEND missing tomli)
endif()
if(missing)
    list(JOIN missing ", " missing)
    message(FATAL_ERROR "${PYTHON_EXECUTABLE} cannot import: ${missing}. Install them, or run "
                        "./run.sh setup and pass -DPYTHON_EXECUTABLE=${CMAKE_SOURCE_DIR}/.venv/bin/python")
endif()

# Prefer a directory under the prefix that the interpreter already searches.
if(NOT GR_PYTHON_DIR)
    execute_process(COMMAND "${PYTHON_EXECUTABLE}" -c "
import os, site, sys
lib = os.path.join(sys.argv[1], 'lib', '')
searched = [os.path.relpath(d, sys.argv[1]) for d in site.getsitepackages() if d.startswith(lib)]
print(searched[0] if searched else 'lib/python%d.%d/site-packages' % sys.version_info[:2])"
        "${CMAKE_INSTALL_PREFIX}" OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
get_filename_component(CPSCM_PYTHON_DIR "${GR_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
message(STATUS "Python: ${PYTHON_EXECUTABLE}; the package goes to ${CPSCM_PYTHON_DIR}")

if(IS_ABSOLUTE "${GR_PYTHON_DIR}")
    set(CPSCM_PYTHON_DIR_FROM_BIN "${GR_PYTHON_DIR}")
else()
    set(CPSCM_PYTHON_DIR_FROM_BIN "../${GR_PYTHON_DIR}")
endif()
configure_file(apps/cpscm apps/cpscm @ONLY)

install(DIRECTORY python/cpscm DESTINATION "${GR_PYTHON_DIR}/gnuradio" PATTERN __pycache__ EXCLUDE)
file(GLOB block_definitions CONFIGURE_DEPENDS grc/*/*.yml)
install(FILES ${block_definitions} DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/cpscm
        FILES_MATCHING PATTERN "*.grc" PATTERN "*.toml" PATTERN "send_text.py" PATTERN __pycache__ EXCLUDE)
install(PROGRAMS "${CMAKE_BINARY_DIR}/apps/cpscm" DESTINATION bin)

# ctest runs before installation, on the sources seen as gnuradio.cpscm.
file(MAKE_DIRECTORY "${CMAKE_BINARY_DIR}/test_modules/gnuradio")
file(CREATE_LINK "${CMAKE_SOURCE_DIR}/python/cpscm" "${CMAKE_BINARY_DIR}/test_modules/gnuradio/cpscm" SYMBOLIC)
execute_process(COMMAND "${PYTHON_EXECUTABLE}" -c "import pytest, hypothesis"
                RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
if(failed)
    message(WARNING "ctest needs pytest and hypothesis in ${PYTHON_EXECUTABLE}")
endif()
file(GLOB_RECURSE tests CONFIGURE_DEPENDS tests/qa_*.py)
foreach(test ${tests})
    get_filename_component(name "${test}" NAME_WE)
    add_test(NAME ${name} COMMAND "${PYTHON_EXECUTABLE}" -m pytest -q -p no:cacheprovider "${test}")
    set_tests_properties(${name} PROPERTIES
        ENVIRONMENT "PYTHONPATH=${CMAKE_BINARY_DIR}/test_modules:$ENV{PYTHONPATH}")
endforeach()
