cmake_minimum_required(VERSION 3.20)
project(delay_ranging)

find_package(ament_cmake REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces std_msgs)

# rosidl has already installed a Python package of our name, so ament_python_install_package
# would clash. Ours is laid over it, and must replace its empty __init__.py whatever the timestamps.
install(CODE "set(ENV{CMAKE_INSTALL_ALWAYS} 1)")
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE PATTERN "definitions" EXCLUDE
  PATTERN "scenarios" EXCLUDE)
# Bags carry these texts, and `simulate` knows these names. In the source tree both are links.
install(DIRECTORY msg/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}/formats/definitions)
install(DIRECTORY config/scenarios DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}/simulation)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

# As in setup.py.
find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module)
file(GLOB kernels CONFIGURE_DEPENDS kernels/*.c)
Python3_add_library(_kernels MODULE WITH_SOABI ${kernels})
target_compile_options(_kernels PRIVATE -O3 -fno-math-errno -ffp-contract=off)
install(TARGETS _kernels DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})

function(install_executable name module)
  configure_file(scripts/executable.in executables/${name} @ONLY)
  foreach(destination lib/${PROJECT_NAME} ${ARGN})
    install(PROGRAMS ${PROJECT_BINARY_DIR}/executables/${name} DESTINATION ${destination})
  endforeach()
endfunction()

install_executable(delay-ranging cli.main bin)
install_executable(delay-ranging-launch nodes.launching.command bin)
file(GLOB nodes CONFIGURE_DEPENDS ${PROJECT_NAME}/nodes/*_node*)
foreach(node ${nodes})
  string(REGEX REPLACE ".*/(.*)_node.*" "\\1" name ${node})
  install_executable(${name} nodes.${name}_node)
endforeach()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1800 WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
    ENV DELAY_RANGING_REQUIRE_ROS=1 APPEND_ENV PYTHONPATH=${PROJECT_SOURCE_DIR}/test)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
