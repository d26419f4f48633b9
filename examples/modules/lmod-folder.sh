#!/bin/sh
# Copies Debian's Lmod and its Lua into FOLDER, to be packed as a tool that mounts at /opt/lmod.
# Usage: apt-get install lmod && ./lmod-folder.sh FOLDER
set -eu
folder=${1:?name a folder to create}
prefix=/opt/lmod
lua=$(sed -n '1s|^#!/usr/bin/lua||p' /usr/share/lmod/lmod/libexec/lmod)

mkdir "$folder" "$folder/bin" "$folder/lib" "$folder/share"
cp -RL /usr/share/lmod/lmod "$folder/lmod"
cp -RL "/usr/share/lua/$lua" "$folder/share/lua"
cp -RL /usr/lib/*/lua/"$lua" "$folder/lib/lua"
cp "/usr/bin/lua$lua" "/usr/bin/luac$lua" "$folder/bin"
# Generated modulefiles are Lua, so the reader for Tcl ones stays behind.
rm -r "$folder/lmod/lib"

# Lmod's scripts hold the paths that it was built for.
grep -rlI /usr/ "$folder/lmod" | xargs sed -i \
  -e "s|/usr/bin/lua|$prefix/bin/lua|g" \
  -e "s|/usr/share/lmod|$prefix|g" \
  -e "s|/usr/share/lua/$lua|$prefix/share/lua|g" \
  -e "s|/usr/lib/lua/$lua|$prefix/lib/lua|g"
