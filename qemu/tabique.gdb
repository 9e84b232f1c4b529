# What `tabique run --gdb` gives gdb-multiarch before the symbols. It appends `guest NAME` for
# each guest.

set architecture aarch64
set confirm off
set pagination off

define-prefix guest
define guest
  echo Guests share their addresses. `guest NAME` keeps the symbols of that guest alone.\n
end
document guest
Keep the symbols of the hypervisor and of the guest NAME: guest NAME.
end

define running
  echo EL
  output/d ($cpsr >> 2) & 3
  echo , VMID\040
  output/d ($VTTBR_EL2 >> 48) & 0xff
  echo \n
end
document running
Show the exception level, and the VMID of the guest whose tables are installed.
end
