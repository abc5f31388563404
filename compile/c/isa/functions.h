/* Helpers for the normalising and recurrent operators, in plain C99. Their references are in compile/fixedpoint.py. */

//- leading_zeros
/* Of a number that is not 0. */
INLINE int leading_zeros(uint32_t value)
{
    int count = 0;
    for (; !(value >> 27); value <<= 4)
        count += 4;
    for (; !(value >> 31); value <<= 1)
        ++count;
    return count;
}

//- inverse_sqrt
/* 1 / sqrt(value) as a multiplier and an exponent: five of Newton's steps from 1, with 28 fraction bits. */
static int32_t inverse_sqrt(int32_t value, int32_t *exponent)
{
    *exponent = 0;
    if (value <= 1)
        return INT32_MAX;
    const int pairs = (leading_zeros((uint32_t)value) - 1) / 2 - 1;
    const int32_t half = shift_right(value << 2 * pairs >> 1, 1);
    int32_t x = (int32_t)1 << 28;
    for (int step = 0; step < 5; ++step) {
        const int32_t cube = shift_left(multiply(multiply(x, x), x), 6);
        x = shift_left(multiply((int32_t)3 << 27, x) - multiply(half, cube), 3);
    }
    x = multiply(x, 1518500250);
    if (pairs > 11)
        return x << (pairs - 11);
    *exponent = pairs - 11;
    return x;
}

//- logarithm
/* Of a number of 1 or more, from 19 fraction bits to 26: a power of two, and a rational function of what is left. */
static int32_t logarithm(int32_t value)
{
    const int32_t root = 1518500250, centre = 1805811301; /* the square root of a half, and its square root */
    const int high = leading_zeros((uint32_t)value), low = leading_zeros((uint32_t)multiply(value, root)) - 1;
    const int32_t a = shift_left(multiply(value << (high - 1), root), 1), b = shift_left(value, low);
    const int32_t rest = a < b ? a : b;
    const int32_t quarters = 49 - 4 * high > 47 - 4 * low ? 49 - 4 * high : 47 - 4 * low;
    const int32_t mean = (int32_t)(((uint32_t)rest + (uint32_t)centre + 1) >> 1), q = 2 * (rest - centre);
    const int32_t square = multiply(q, q);
    const int32_t above = multiply(q, rest) + multiply(multiply(q, square), 117049297);
    const int32_t below = multiply(mean, 1057819769 + q + multiply(127690142, square)) + multiply(638450708, q);
    const int32_t part = multiply(shift_right(above, 6), reciprocal_of_one_plus((uint32_t)below));
    return shift_left(multiply(quarters * ((int32_t)1 << 23), 1488522236) + part, 1);
}

//- half_t
typedef int16_t MAY_ALIAS half_t;
