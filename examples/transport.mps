* Ship goods from two plants to three depots at the least cost, which is 3540.
NAME transport
ROWS
 N  cost
 L  supply_north
 L  supply_south
 G  demand_harbour
 G  demand_market
 G  demand_airport
COLUMNS
    north_harbour  cost            4
    north_harbour  supply_north    1
    north_harbour  demand_harbour  1
    north_market   cost            6
    north_market   supply_north    1
    north_market   demand_market   1
    north_airport  cost            9
    north_airport  supply_north    1
    north_airport  demand_airport  1
    south_harbour  cost            5
    south_harbour  supply_south    1
    south_harbour  demand_harbour  1
    south_market   cost            3
    south_market   supply_south    1
    south_market   demand_market   1
    south_airport  cost            7
    south_airport  supply_south    1
    south_airport  demand_airport  1
RHS
    rhs            supply_north    350
    rhs            supply_south    500
    rhs            demand_harbour  300
    rhs            demand_market   250
    rhs            demand_airport  220
BOUNDS
 UP limit          south_airport   195
ENDATA
