//! Options take a number of whichever type the user has at hand.

#[diagnostic::on_unimplemented(message = "use an integer here, not `{Self}`", label = "not an integer")]
pub trait Count {
    /// Negative numbers become zero, and huge ones saturate.
    fn count(self) -> u64;
}

#[diagnostic::on_unimplemented(message = "use an integer or a float here, not `{Self}`", label = "not a number")]
pub trait Number {
    fn number(self) -> f64;
}

macro_rules! numbers {
    ($($number:ty)*) => {$(
        #[diagnostic::do_not_recommend]
        impl Number for $number {
            #[inline]
            fn number(self) -> f64 {
                self as f64
            }
        }
    )*};
}

macro_rules! counts {
    ($($integer:ty)*) => {
        numbers!($($integer)*);
        $(
            #[diagnostic::do_not_recommend]
            impl Count for $integer {
                #[inline]
                fn count(self) -> u64 {
                    u64::try_from(self.max(0)).unwrap_or(u64::MAX)
                }
            }

            #[diagnostic::do_not_recommend]
            impl Count for std::num::NonZero<$integer> {
                #[inline]
                fn count(self) -> u64 {
                    self.get().count()
                }
            }
        )*
    };
}

counts!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
numbers!(f32 f64);

#[diagnostic::on_unimplemented(
    message = "use a `Duration` or a literal such as \"5s\" here, not `{Self}`",
    label = "not a `Duration`"
)]
pub trait Period {
    fn period(self) -> std::time::Duration;
}

#[diagnostic::do_not_recommend]
impl Period for std::time::Duration {
    #[inline]
    fn period(self) -> Self {
        self
    }
}

#[inline]
pub fn count(value: impl Count) -> u64 {
    value.count()
}

#[inline]
pub fn number(value: impl Number) -> f64 {
    value.number()
}

#[inline]
pub fn period(value: impl Period) -> std::time::Duration {
    value.period()
}
