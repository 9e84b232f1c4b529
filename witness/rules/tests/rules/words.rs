//! Instructions, as the GNU assembler encodes them. An operand is in `x9`.

pub const DSB_ISH: u32 = 0xd503_3b9f;
pub const DSB_ISHST: u32 = 0xd503_3a9f;
pub const DSB_NSH: u32 = 0xd503_379f;
pub const ISB: u32 = 0xd503_3fdf;
pub const ERET: u32 = 0xd69f_03e0;
pub const TLBI_VAE1: u32 = 0xd508_8729;
pub const TLBI_VAE1IS: u32 = 0xd508_8329;
pub const TLBI_VALE1: u32 = 0xd508_87a9;
pub const TLBI_VAAE1: u32 = 0xd508_8769;
pub const TLBI_RVAE1: u32 = 0xd508_8629;
pub const TLBI_ASIDE1: u32 = 0xd508_8749;
pub const TLBI_VMALLE1: u32 = 0xd508_871f;
pub const TLBI_IPAS2E1: u32 = 0xd50c_8429;
pub const TLBI_ALLE1: u32 = 0xd50c_879f;
pub const TLBI_VMALLS12E1: u32 = 0xd50c_87df;
pub const IC_IALLU: u32 = 0xd508_751f;
pub const IC_IALLUIS: u32 = 0xd508_711f;
pub const DC_ZVA: u32 = 0xd50b_7429;
pub const DC_CIVAC: u32 = 0xd50b_7e29;
pub const DC_IVAC: u32 = 0xd508_7629;
pub const DC_CISW: u32 = 0xd508_7e49;
pub const MSR_VTTBR_EL2: u32 = 0xd51c_2109;
pub const MSR_SCTLR_EL2: u32 = 0xd51c_1009;
