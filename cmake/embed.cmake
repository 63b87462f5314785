# cmake -DINPUT=FILE -DOUTPUT=FILE -P embed.cmake writes a file's bytes as the contents of a C++ array.
file(READ ${INPUT} bytes HEX)
string(REGEX REPLACE "(..)" "0x\\1," bytes "${bytes}")
file(WRITE ${OUTPUT} "${bytes}\n")
